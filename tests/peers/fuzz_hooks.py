"""Points half of schemathesis's requests at things that exist, which made-up names never do."""

import itertools

import schemathesis

turns = itertools.count()


@schemathesis.hook
def before_call(context, case, kwargs):
    if next(turns) % 2 == 0 and case.method != "DELETE":
        named = case.path_parameters or {}
        case.path_parameters = {name: 1 if name == "seq" else "team" for name in named}
        for holder in (case.query, case.body):
            if isinstance(holder, dict) and "uri" in holder:
                holder["uri"] = "notes://team"
