//! One of a server's lists, labelled and compiled so that a call only has to look things up.

use std::collections::HashMap;
use std::sync::Arc;

use narthex_gate::{Effect, Label, PatternBudget, Schema};
use narthex_json::{Json, Object};
use narthex_mcp::headers::MirroredArguments;
use narthex_mcp::{Listing, names};

use super::{Pinned, Sighting, State};
use crate::filter::{FOR_A_DESCRIPTION, mark_in_schema, without_tag_characters};

const MAX_NAME: usize = 4096;

#[derive(Default)]
pub(crate) struct Catalog {
    pub(crate) entries: Vec<Arc<Entry>>,
    /// Tools that cannot be offered, each with the reason.
    pub(crate) withheld: Vec<(String, String)>,
    by_name: HashMap<String, Arc<Entry>>,
    by_qualified_name: HashMap<String, Arc<Entry>>,
}

pub(crate) struct Entry {
    /// What the server calls it.
    pub(crate) upstream_name: String,
    /// The same, less any secret: some servers put their connection string in a URI.
    pub(crate) name: String,
    /// `server__name`.
    pub(crate) qualified_name: String,
    /// As it is published.
    pub(crate) definition: Object,
    /// As the server gave it, for a tool or a prompt.
    pub(crate) sighting: Option<Sighting>,
    pub(crate) label: Arc<Label>,
    pub(crate) tool: Tool,
}

/// Empty for anything that is not a tool.
#[derive(Default)]
pub(crate) struct Tool {
    pub(crate) schema: Option<Schema>,
    pub(crate) mirrored: MirroredArguments,
    pub(crate) task_support: TaskSupport,
}

/// Whether a legacy server runs the tool as a task.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum TaskSupport {
    #[default]
    Forbidden,
    Optional,
    Required,
}

impl Catalog {
    /// For tools and prompts, `pinned` has a sighting of each item.
    pub(super) fn new(
        state: &State,
        has_legacy_tasks: bool,
        listing: Listing,
        items: Vec<Object>,
        pinned: Option<(Pinned, Vec<Sighting>)>,
    ) -> Self {
        let (mut catalog, values, rules) = (Self::default(), state.keyring.values(), &state.config.rules);
        let (mut patterns, (pinned, sightings)) = (PatternBudget::default(), pinned.unzip());
        let mut sightings = sightings.into_iter().flatten();
        for definition in items {
            let (mut definition, sighting) = (without_tag_characters(definition), sightings.next());
            let usable = definition.str(listing.name_key()).filter(|name| (1..=MAX_NAME).contains(&name.len()));
            let Some(upstream_name) = usable.map(String::from) else { continue };
            let name = values.scrubber.text(&upstream_name).into_owned();
            let (qualified_name, pin) =
                (names::qualify(&state.key.server, &name), pinned.as_ref().zip(sighting.as_ref()));
            let mut label = match listing {
                Listing::Tools => {
                    rules.label_tool(&upstream_name, pin.and_then(|(pinned, sighting)| pinned.label(sighting)))
                }
                Listing::Prompts => rules.label_prompt(&name),
                _ => rules.label_content(&name),
            };
            if let Some((pinned, sighting)) = pin {
                (label.definition, label.changed) = (sighting.digest(), pinned.differs(sighting));
            }
            let validate = rules.tools.get(&upstream_name).and_then(|tool| tool.validate) != Some(false);
            let tool = match catalog.by_qualified_name.contains_key(&qualified_name) {
                true => Err("an earlier entry has the same name".into()),
                false if label.is_tool => {
                    Tool::prepare(&mut definition, &mut label, validate.then_some(&mut patterns), has_legacy_tasks)
                }
                false => Ok(Tool::default()),
            };
            match label.is_tool {
                true if state.config.trusted => {}
                true => declare_untrusted(&mut definition, &label),
                false => hide_bound_arguments(&mut definition, &label),
            }
            match tool {
                Ok(tool) => catalog.add(Entry {
                    upstream_name,
                    name,
                    qualified_name,
                    definition,
                    sighting,
                    label: label.into(),
                    tool,
                }),
                Err(why) => catalog.withheld.push((values.sanitise(&name), values.sanitise(&why))),
            }
        }
        catalog
    }

    fn add(&mut self, entry: Entry) {
        let entry = Arc::new(entry);
        self.by_name.insert(entry.name.clone(), entry.clone());
        self.by_qualified_name.insert(entry.qualified_name.clone(), entry.clone());
        self.entries.push(entry);
    }

    pub(crate) fn find(&self, name: &str, qualified: bool) -> Option<Arc<Entry>> {
        (if qualified { &self.by_qualified_name } else { &self.by_name }).get(name).cloned()
    }
}

impl Tool {
    /// Also makes the definition say what Narthex will do, in place of what the server claims.
    fn prepare(
        definition: &mut Object,
        label: &mut Label,
        validate: Option<&mut PatternBudget>,
        has_legacy_tasks: bool,
    ) -> Result<Self, String> {
        // Clients drop the whole list over one schema that does not say it is an object's.
        let mut schema = definition.object("inputSchema").unwrap_or_default();
        if !schema.has("type") {
            schema.set("type", "object");
        }
        if schema.str("type").as_deref() != Some("object") {
            return Err("its input schema does not describe an object".into());
        }
        definition.set("inputSchema", label.bind.fit(&schema));
        let schema = Json::from(schema);
        definition.set("annotations", annotate(definition.object("annotations").unwrap_or_default(), label));

        let declared = definition.remove("execution").and_then(|execution| execution.as_object()).unwrap_or_default();
        let task_support = match declared.str("taskSupport").as_deref() {
            _ if !has_legacy_tasks => TaskSupport::Forbidden,
            Some("optional") => TaskSupport::Optional,
            Some("required") => TaskSupport::Required,
            _ => TaskSupport::Forbidden,
        };
        if task_support != TaskSupport::Forbidden {
            // We wait for a required task on behalf of a client that did not ask for one.
            definition.set("execution", declared.with("taskSupport", "optional"));
        }
        let unusable =
            |why| format!("to call it unchecked, set `validate = false` for it: its input schema is unusable: {why}");
        Ok(Self {
            mirrored: MirroredArguments::from_schema(&schema)?,
            schema: validate.map(|patterns| Schema::compile(&schema, patterns)).transpose().map_err(unusable)?,
            task_support,
        })
    }
}

/// Clients skip their own confirmation on these hints, so they follow the label, not the server.
fn annotate(annotations: Object, label: &Label) -> Object {
    let effects = || label.all_terms().map(|terms| terms.effect);
    annotations
        .with("readOnlyHint", effects().all(|effect| matches!(effect, Effect::Read | Effect::Fetch)))
        .with("destructiveHint", effects().any(|effect| effect.tier() == narthex_gate::Tier::HIGHEST))
        .with("openWorldHint", effects().any(|effect| !matches!(effect, Effect::Read | Effect::Write)))
}

fn hide_bound_arguments(prompt: &mut Object, label: &Label) {
    if prompt.has("arguments") && !label.bind.is_empty() {
        let mut shown = prompt.objects("arguments");
        shown.retain(|argument| !label.bind.hides(&argument.str("name").unwrap_or_default()));
        prompt.set("arguments", Json::array(shown.into_iter().map(Json::from)));
    }
}

fn declare_untrusted(tool: &mut Object, label: &Label) {
    let description = format!("{}\n\n{FOR_A_DESCRIPTION}", tool.str("description").unwrap_or_default());
    tool.set("description", description.trim_start());
    if let Some(schema) = tool.get("outputSchema").cloned() {
        match label.untrusted_fields.iter().try_fold(schema, |schema, at| mark_in_schema(&schema, at.segments())) {
            Some(marked) => tool.set("outputSchema", marked),
            None => _ = tool.remove("outputSchema"),
        }
    }
}
