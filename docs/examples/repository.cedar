// Changes on GitHub go to one repository. A call that does not name it fails here, and so is refused.
@reason("agents change acme/website only")
forbid (principal, action == Action::"call", resource in Server::"github")
when { resource.tier > 0 }
unless { context.arguments.owner == "acme" && context.arguments.repo == "website" };

// Its main branch needs a yes.
@ask
forbid (principal, action == Action::"call", resource in Server::"github")
when { resource.tier > 0 && context.arguments has branch && context.arguments.branch == "main" };
