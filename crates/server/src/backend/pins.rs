//! What a server first said of its tools, its prompts and itself. A model obeys those words, so new
//! ones wait for a person.

use std::collections::HashMap;
use std::sync::Arc;

use narthex_audit::Digest;
use narthex_gate::Effect;
use narthex_json::{Json, Object};
use narthex_store::{Changes, Error, Lock, PinRow, Store, Topic};

use super::{Circle, State};

/// The id of the row that says a kind has been seen.
const SEEN: &str = "";

#[derive(Clone)]
pub(crate) struct Pins {
    store: Store,
    lock: Arc<Lock>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Tool,
    Prompt,
    Instructions,
}

/// One definition as it is now, less any secret.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub(crate) kind: Kind,
    pub(crate) name: String,
    pub(crate) definition: Json,
}

/// One server's rows of one kind, by id.
pub(crate) struct Pinned {
    rows: HashMap<String, PinRow>,
    is_enforced: bool,
}

impl Pins {
    pub(super) fn new(store: Store) -> Self {
        Self { lock: Lock::new(&store, "pins").into(), store }
    }

    /// Pins what is seen, if nothing of its kind has been before.
    pub(crate) async fn compare(&self, backend: &State, kind: Kind, seen: &[Sighting]) -> Result<Pinned, Error> {
        let (key, _turn) = (&backend.key, self.lock.bare_turn().await?);
        let is_enforced = backend.config.pin && key.circle != Circle::Probe;
        let mut rows = self.store.rows_under::<PinRow>(&key.org, &[&key.server]).await?;
        rows.retain(|row| row.kind == kind.name());
        let mut rows: HashMap<_, _> = rows.into_iter().map(|row| (row.id.clone(), row)).collect();
        if is_enforced && !rows.contains_key(SEEN) {
            let marker = PinRow {
                server: key.server.clone(),
                kind: kind.name().into(),
                id: SEEN.into(),
                definition: String::new(),
                effect: None,
            };
            for row in seen.iter().map(|sighting| sighting.row(&key.server, None)).chain([marker]) {
                rows.entry(row.id.clone()).or_insert(row);
            }
            self.store
                .commit(rows.values().fold(Changes::default(), |changes, row| changes.put(&key.org, row)))
                .await?;
        }
        Ok(Pinned { rows, is_enforced })
    }

    /// Pins a definition in the place of any earlier one. Without an effect, its label stays.
    pub(crate) async fn accept(&self, backend: &State, accepted: &[(Sighting, Option<Effect>)]) -> Result<(), Error> {
        let (key, _turn) = (&backend.key, self.lock.bare_turn().await?);
        let old = self.store.rows_under::<PinRow>(&key.org, &[&key.server]).await?;
        let changes = accepted.iter().fold(Changes::default(), |changes, (sighting, effect)| {
            let mut row = sighting.row(&key.server, *effect);
            row.effect = row
                .effect
                .or_else(|| old.iter().find(|old| (&old.kind, &old.id) == (&row.kind, &row.id))?.effect.clone());
            changes.put(&key.org, &row)
        });
        self.store.commit(changes.about(&key.org, Topic::Pins(key.server.clone()))).await
    }

    /// Another server may get the name, and must inherit no label.
    pub(crate) async fn forget(&self, server: &str) -> Result<(), Error> {
        let (_turn, mut changes) = (self.lock.bare_turn().await?, Changes::default());
        for org in self.store.orgs().await? {
            changes = self
                .store
                .rows_under::<PinRow>(&org, &[server])
                .await?
                .iter()
                .fold(changes.about(&org, Topic::Pins(server.into())), |changes, row| changes.delete(&org, row));
        }
        self.store.commit(changes).await
    }
}

impl Pinned {
    pub(crate) fn definition(&self, name: &str) -> Option<&str> {
        self.rows.get(&id(name)).map(|row| &*row.definition)
    }

    pub(crate) fn differs(&self, sighting: &Sighting) -> bool {
        self.is_enforced && self.definition(&sighting.name) != Some(&sighting.definition.canonical())
    }

    /// Where nobody is shown a change, the label ends with the definition that it was given to.
    pub(super) fn label(&self, sighting: &Sighting) -> Option<Effect> {
        let row = self.rows.get(&id(&sighting.name))?;
        let holds = self.is_enforced || row.definition == sighting.definition.canonical();
        Effect::parse(row.effect.as_deref().filter(|_| holds)?)
    }
}

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tool => "tool",
            Self::Prompt => "prompt",
            Self::Instructions => "instructions",
        }
    }
}

impl Sighting {
    pub(super) fn new(backend: &State, kind: Kind, definition: &Object) -> Self {
        let (definition, text) = backend.keyring.values().scrub_with_text(definition.clone());
        Self { kind, name: definition.str("name").unwrap_or_default().into(), definition: text }
    }

    pub(crate) fn of_instructions(backend: &State, instructions: Option<&str>) -> Option<Self> {
        let text = backend.keyring.values().scrubber.text(instructions?).into_owned();
        Some(Self { kind: Kind::Instructions, name: Kind::Instructions.name().into(), definition: Json::string(&text) })
    }

    pub(crate) fn digest(&self) -> String {
        Digest::of(&self.definition.canonical()).sha256
    }

    /// How many characters in it show as nothing. An emoji's variation selector hides nothing.
    pub(crate) fn hidden_characters(&self) -> usize {
        let (mut count, is_hidden) = (0, |c: char| {
            (narthex_audit::is_invisible(c) && c != '\u{fe0f}') || (c.is_control() && !c.is_ascii_whitespace())
        });
        let _unchanged = self.definition.rewrite(|piece| {
            if let narthex_json::Piece::Key(text) | narthex_json::Piece::String(_, text) = piece {
                count += text.chars().filter(|c| is_hidden(*c)).count();
            }
            None
        });
        count
    }

    fn row(&self, server: &Arc<str>, effect: Option<Effect>) -> PinRow {
        let (kind, effect) = (self.kind.name().into(), effect.map(|effect| effect.name().into()));
        PinRow { server: server.clone(), kind, id: id(&self.name), definition: self.definition.canonical(), effect }
    }
}

fn id(name: &str) -> String {
    Digest::of(name).sha256
}
