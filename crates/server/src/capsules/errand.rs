//! From a request to what it would do, and in which capsule.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use narthex_audit::Touch;
use narthex_capsules::{
    Capsules, Change, Edit, Error, Notes, Prefix, Rights, Role, Uri, View, Visitor, check_name, text_of,
};
use narthex_gate::capsules::Circle;
use narthex_gate::{Caller, Label, Permit};
use narthex_json::{Json, Object};
use parking_lot::Mutex;

use super::joining::Wish;
use super::{Interest, offers};
use crate::path::{Call, Verb};

pub(crate) struct Errand {
    /// A tool's, with its capsule named and its URI canonical.
    pub(crate) arguments: Option<Json>,
    pub(super) deed: Result<Deed, Arc<Error>>,
    /// For the audit log. Its name is empty until a capsule is named.
    pub(super) touch: Mutex<Touch>,
}

pub(super) enum Deed {
    ListCapsules(Vec<View>),
    Join(Wish),
    /// Entries have no arguments to complete.
    Complete,
    In(Box<View>, Box<Act>),
}

pub(super) enum Act {
    List { under: Option<Prefix>, after: Option<Uri>, limit: usize },
    Search { query: String, under: Option<Prefix>, limit: usize },
    Read { uri: Uri, version: Option<u64>, form: Form },
    History { uri: Uri, before: Option<u64>, limit: usize },
    Write(Change),
    Watch(Interest),
}

pub(super) enum Form {
    Tool,
    /// With its URI as the client spelled it.
    Resource(String),
    Prompt,
}

/// A tool's arguments while they are read, and made canonical.
struct Reading {
    arguments: Object,
    touch: Touch,
}

impl Errand {
    pub(crate) fn of_tool(capsules: &Capsules, visitor: &Visitor, tool: &str, arguments: &Json) -> Self {
        let mut reading = Reading { arguments: arguments.as_object().unwrap_or_default(), touch: Touch::default() };
        let deed = reading.deed(capsules, visitor, tool).map_err(Arc::new);
        Self { arguments: arguments.is_object().then(|| reading.arguments.into()), deed, touch: reading.touch.into() }
    }

    /// `is_qualified` says that the client put `narthex://capsules/` before it.
    pub(crate) fn of_resource(call: &Call, verb: Verb, address: &str, is_qualified: bool) -> Self {
        let (mut touch, (named, uri)) = (Touch::default(), offers::split(address));
        let mut deed = || {
            if verb == Verb::Complete {
                return Ok(Deed::Complete);
            }
            let view = choose(&call.narthex.capsules, &call.visitor(), named, &mut touch)?;
            let prefix = Prefix::parse(&uri)?;
            touch.uri = Some(prefix.to_string());
            let act = match verb {
                Verb::Subscribe => Act::Watch(Interest {
                    capsule: view.capsule().name.clone(),
                    prefix,
                    names_capsule: named.is_some(),
                    is_qualified,
                }),
                _ => {
                    let asked = if is_qualified { offers::qualified(address) } else { address.into() };
                    Act::Read { uri: Uri::parse(&uri)?, version: None, form: Form::Resource(asked) }
                }
            };
            Ok(Deed::In(view.into(), act.into()))
        };
        Self { arguments: None, deed: deed().map_err(Arc::new), touch: touch.into() }
    }

    pub(crate) async fn of_prompt(call: &Call, verb: Verb, name: &str) -> Self {
        let found = offers::skills(call)
            .await
            .and_then(|all| all.into_iter().find(|skill| skill.name == name).ok_or(Error::NoEntry));
        let touch = found.as_ref().map(|skill| Touch {
            name: skill.view.capsule().name.to_string(),
            uri: Some(skill.entry.uri.to_string()),
            ..Touch::default()
        });
        let touch = touch.unwrap_or_default().into();
        let deed = found.map(|offers::Skill { view, entry, .. }| match verb {
            Verb::Complete => Deed::Complete,
            // By its number, or its writer would be given a draft that nobody has reviewed.
            _ => Deed::In(
                view.into(),
                Act::Read { uri: entry.uri, version: Some(entry.version), form: Form::Prompt }.into(),
            ),
        });
        Self { arguments: None, deed: deed.map_err(Arc::new), touch }
    }

    pub(crate) fn label(&self, listed: &Label, caller: &Caller) -> Label {
        let circle = match &self.deed {
            Ok(Deed::In(view, act)) => {
                let name = |member: &narthex_capsules::Member| match &member.grant {
                    Some(grant) if *grant != caller.grant => format!("the agent {grant}").into(),
                    _ => member.user.clone(),
                };
                Circle {
                    is_told: matches!(&**act, Act::Write(change) if !matches!(change.edit, Edit::Delete)),
                    members: view.capsule().members.iter().map(name).collect(),
                    schemes: offers::schemes(std::slice::from_ref(view)),
                }
            }
            Ok(Deed::Join(wish)) if !wish.reason.is_empty() => {
                Circle { is_told: true, members: vec!["the capsule's owners".into()], schemes: Vec::new() }
            }
            _ => Circle::default(),
        };
        narthex_gate::capsules::label(listed, caller, circle)
    }

    pub(crate) fn check(&self) -> Result<(), Arc<Error>> {
        self.deed.as_ref().map(drop).map_err(Arc::clone)
    }

    pub(crate) fn touch(&self) -> Option<Touch> {
        Some(self.touch.lock().clone()).filter(|touch| !touch.name.is_empty())
    }

    pub(crate) fn interest(&self, _: &Permit) -> Option<Interest> {
        let Ok(Deed::In(_, act)) = &self.deed else { return None };
        if let Act::Watch(interest) = &**act { Some(interest.clone()) } else { None }
    }
}

impl Reading {
    /// A value of the wrong type reads as absent: the gate refuses it by the schema.
    fn deed(&mut self, capsules: &Capsules, visitor: &Visitor, tool: &str) -> Result<Deed, Error> {
        // A resource's address names its capsule.
        if let Some((Some(capsule), uri)) = self.text("uri").as_deref().map(offers::split)
            && self.text("capsule").is_none_or(|named| named == capsule)
        {
            self.arguments.set("capsule", capsule);
            self.arguments.set("uri", &*uri);
        }
        let named = self.text("capsule");
        match tool {
            "request_access" => return self.wish(capsules, visitor, named).map(Deed::Join),
            "list" if named.is_none() => match capsules.views(visitor) {
                views if views.len() != 1 => return Ok(Deed::ListCapsules(views)),
                _ => {}
            },
            _ => {}
        }
        let view = choose(capsules, visitor, named.as_deref(), &mut self.touch)?;
        self.arguments.set("capsule", &*view.capsule().name);
        let act = match tool {
            "list" => {
                let after = self.text("after").map(|uri| Uri::parse(&uri)).transpose()?;
                Act::List { under: self.prefix()?, after, limit: self.limit(100, 1000) }
            }
            "search" => Act::Search {
                query: self.text("query").unwrap_or_default(),
                under: self.prefix()?,
                limit: self.limit(10, 50),
            },
            "read" => Act::Read { uri: self.uri()?, version: self.number("version")?, form: Form::Tool },
            "history" => Act::History { uri: self.uri()?, before: self.number("before")?, limit: self.limit(20, 200) },
            _ => {
                let (uri, if_version) = (self.uri()?, self.number("if_version")?);
                let (edit, notes) = if tool == "delete" { (Edit::Delete, Notes::default()) } else { self.edit()? };
                let change = Change { uri, edit, if_version, notes, imported_as: None, spares_agents: false };
                view.check(&change).map(|()| Act::Write(change))?
            }
        };
        Ok(Deed::In(view.into(), act.into()))
    }

    fn wish(&mut self, capsules: &Capsules, visitor: &Visitor, named: Option<String>) -> Result<Wish, Error> {
        let capsule = match named {
            Some(name) => name,
            None => choose(capsules, visitor, None, &mut self.touch)
                .map_err(|_| invalid("give `capsule`"))?
                .capsule()
                .name
                .to_string(),
        };
        let role = self.text("role").and_then(|role| Role::parse(&role)).unwrap_or(Role::Reader);
        let wish = Wish::new(capsule, role, self.text("reason").unwrap_or_default())?;
        self.touch.name.clone_from(&wish.capsule);
        self.arguments.set("capsule", &*wish.capsule);
        if visitor.rights.within(wish.role) != Rights::ALL.within(wish.role) {
            return Err(Error::Forbidden(
                "this connection's scopes do not cover that role; the user can connect again",
            ));
        }
        if capsules.view(visitor, &wish.capsule).is_ok_and(|view| view.capsule().policy.agents < wish.role) {
            return Err(Error::Forbidden("this capsule gives no agent that role"));
        }
        let confined = Error::Forbidden("this connection is confined to other capsules; the user can connect again");
        visitor.confines.admit(&wish.capsule).then_some(wish).ok_or(confined)
    }

    fn edit(&mut self) -> Result<(Edit, Notes), Error> {
        let mut notes: Notes = self.arguments.to_json().decode().map_err(invalid)?;
        let content = self.arguments.get("content").cloned().unwrap_or(Json::NULL);
        let (mode, find) = (self.text("mode"), self.text("find"));
        let text = content.as_str().map_or_else(|| content.indented() + "\n", Into::into);
        let is_whole = matches!(mode.as_deref(), None | Some("replace" | "create"));
        if is_whole && content.as_str().is_none() {
            notes.mime_type.get_or_insert("application/json".into());
        }
        let bytes = match self.arguments.has("encoding") {
            true if !is_whole => return Err(invalid("base64 is for creating or replacing an entry whole")),
            true => BASE64_STANDARD
                .decode(text.replace(['\r', '\n'], ""))
                .map_err(|_| invalid("`content` is not base64"))?,
            false => text.clone().into(),
        };
        // No encoding hides text from the flow rules, or from the person who is asked.
        if let Some(plain) = text_of(&bytes).filter(|_| self.arguments.has("encoding")) {
            self.arguments.remove("encoding");
            self.arguments.set("content", &*plain);
        }
        let edit = match (mode.as_deref(), find) {
            (None | Some("patch"), Some(find)) => Edit::Substitute { find, put: text },
            (_, Some(_)) => return Err(invalid("`find` goes only with the mode `patch`")),
            (Some("patch"), None) => Edit::Merge(
                serde_json::from_str(&text)
                    .map_err(|_| invalid("a patch is a JSON merge patch, or comes with `find`"))?,
            ),
            (Some("append"), None) => Edit::Append(text),
            (Some("create"), None) => Edit::Create(bytes),
            _ => Edit::Replace(bytes),
        };
        Ok((edit, notes))
    }

    fn uri(&mut self) -> Result<Uri, Error> {
        let uri = Uri::parse(&self.text("uri").unwrap_or_default())?;
        self.arguments.set("uri", uri.as_str());
        self.touch.uri = Some(uri.to_string());
        Ok(uri)
    }

    fn prefix(&mut self) -> Result<Option<Prefix>, Error> {
        let prefix =
            self.text("prefix").filter(|text| !text.is_empty()).map(|text| Prefix::parse(&text)).transpose()?;
        prefix.iter().for_each(|prefix| self.arguments.set("prefix", prefix.as_str()));
        Ok(prefix)
    }

    fn limit(&self, usual: usize, most: usize) -> usize {
        self.number("limit").ok().flatten().map_or(usual, |limit| usize::try_from(limit).unwrap_or(most).min(most))
    }

    /// A schema takes `2.0` for an integer, and it must not pass for no condition at all.
    fn number(&self, key: &str) -> Result<Option<u64>, Error> {
        self.arguments
            .get(key)
            .map(|value| value.as_u64().ok_or_else(|| invalid(format!("`{key}` must be written as digits alone"))))
            .transpose()
    }

    fn text(&self, key: &str) -> Option<String> {
        self.arguments.str(key).map(Into::into)
    }
}

fn choose(capsules: &Capsules, visitor: &Visitor, named: Option<&str>, touch: &mut Touch) -> Result<View, Error> {
    touch.name = named.filter(|name| check_name(name).is_ok()).unwrap_or_default().into();
    let view = match named {
        Some(name) => capsules.view(visitor, name)?,
        None => match capsules.views(visitor).as_slice() {
            [] => return Err(Error::NoCapsule),
            [only] => only.clone(),
            several => {
                let names: Vec<_> = several.iter().map(|view| &*view.capsule().name).collect();
                return Err(invalid(format!("give `capsule`, one of: {}", names.join(", "))));
            }
        },
    };
    touch.name = view.capsule().name.to_string();
    Ok(view)
}

fn invalid(why: impl ToString) -> Error {
    Error::Invalid(why.to_string())
}
