//! `capsule`.

mod folder;

use narthex_capsules::Prefix;
use narthex_server::model::{self, Activity, AutoApprove, Capsule, CapsuleManagement, Member, NewCapsule, NewMember};

use super::connect;
use crate::args::{CapsuleCommand, CapsuleSettings, Options, Switch};
use crate::control::{Control, escape};
use crate::failure::Failure;
use crate::output::table;
use crate::prompt;

pub(super) async fn run(options: &Options, command: CapsuleCommand) -> Result<(), Failure> {
    let control = connect(options).await?;
    match command {
        CapsuleCommand::Add { name, owner, settings } => {
            let added: Capsule =
                control.post("capsules", &NewCapsule { name, owner, settings: settings.into() }).await?;
            let next = format!("`narthex capsule grant {} --user U --role writer` lets others in", added.name);
            options
                .confirm_done(&added, format_args!("Added. Its owner's agents have the tools capsules__*, and {next}."))
        }
        CapsuleCommand::List => {
            let capsules: Vec<Capsule> = control.get("capsules").await?;
            let row =
                |it: &Capsule| [it.name.clone(), it.role.name().into(), it.entries.to_string(), it.description.clone()];
            let none = "There are no capsules. `narthex capsule add NAME` makes one.";
            options.show_list(&capsules, none, ["NAME", "YOU ARE", "ENTRIES", "DESCRIPTION"], row)
        }
        CapsuleCommand::Show { name } => {
            let capsule: Capsule = control.get(&route(&name, "")).await?;
            options.show(&capsule, describe(&capsule))
        }
        CapsuleCommand::Set { name, mut settings } => {
            let old =
                control.get::<Capsule>(&route(&name, "")).await?.management.map(|it| it.policy).unwrap_or_default();
            (settings.scheme, settings.hide) =
                (added_to(old.schemes, settings.scheme), added_to(old.hidden, settings.hide));
            let capsule: Capsule = control.put(&route(&name, ""), &model::CapsuleSettings::from(settings)).await?;
            options.confirm_done(&capsule, describe(&capsule))
        }
        CapsuleCommand::Grant { name, user, agent, role, allow, deny } => {
            let member: Member = control
                .post(&route(&name, "/members"), &NewMember { user, grant_id: agent, role, allow, deny })
                .await?;
            let who = member.grant_id.as_ref().unwrap_or(&member.user);
            options.confirm_done(
                &member,
                format_args!("{who} has the role {} in {name}, for {}.", role.name(), reach(&member)),
            )
        }
        CapsuleCommand::Revoke { name, user, agent } => {
            let rest = if agent.is_some() { " Unless it enrolled, it keeps whatever its user has." } else { "" };
            let member = user.or(agent).unwrap_or_default();
            let gone: Vec<Member> = control.delete(&route(&name, &format!("/members/{}", escape(&member)))).await?;
            options.confirm_done(&gone, format_args!("{member} has no membership of {name} any more.{rest}"))
        }
        CapsuleCommand::Import { name, folder } => folder::import(options, &control, &name, &folder).await,
        CapsuleCommand::Export { name, folder } => folder::export(options, &control, &name, &folder).await,
        CapsuleCommand::Activity { name, limit, before } => activity(options, &control, &name, limit, before).await,
        CapsuleCommand::Prune { name } => {
            confirm(options, &control, &name, "drop every old version in").await?;
            let capsule: Capsule = control.act(&route(&name, "/prune")).await?;
            options.confirm_done(&capsule, describe(&capsule))
        }
        CapsuleCommand::Remove { name } => {
            confirm(options, &control, &name, "delete every entry and version in").await?;
            let removed: Capsule = control.delete(&route(&name, "")).await?;
            options.confirm_done(&removed, format_args!("Removed {name}."))
        }
    }
}

/// The option with no value clears the list.
fn added_to<T: PartialEq>(mut old: Vec<T>, given: Option<Vec<T>>) -> Option<Vec<T>> {
    let given = given?;
    old.retain(|item| !given.is_empty() && !given.contains(item));
    Some(old.into_iter().chain(given).collect())
}

fn route(name: &str, rest: &str) -> String {
    format!("capsules/{}{rest}", escape(name))
}

async fn confirm(options: &Options, control: &Control, name: &str, deed: &str) -> Result<(), Failure> {
    let Capsule { name, .. } = control.get(&route(name, "")).await?;
    let declined = || Failure::new(format!("nothing was changed; to {deed} {name} for good, add --yes"));
    prompt::confirm(options, &format!("For good, {deed} {name}?"))?.then_some(()).ok_or_else(declined)
}

async fn activity(
    options: &Options,
    control: &Control,
    name: &str,
    limit: u32,
    before: Option<u64>,
) -> Result<(), Failure> {
    let before = before.map(|seq| format!("&before={seq}")).unwrap_or_default();
    let records: Vec<Activity> = control.get(&route(name, &format!("/activity?limit={limit}{before}"))).await?;
    let row = |it: &Activity| {
        let [user, uri, grant] = [&it.user, &it.uri, &it.grant_id].map(|text| text.clone().unwrap_or("-".into()));
        let who = it.client.as_ref().map_or(user.clone(), |client| format!("{user} ({client})"));
        let size = it.size.map_or("-".into(), |size| size.to_string());
        [
            it.seq.to_string(),
            it.time.clone(),
            who,
            it.action.clone(),
            uri,
            size,
            it.outcome.clone(),
            grant,
            it.request_id.clone(),
        ]
    };
    options.show_list(
        &records,
        "Nothing has happened there.",
        ["SEQ", "TIME", "WHO", "ACTION", "URI", "SIZE", "OUTCOME", "GRANT", "REQUEST"],
        row,
    )
}

fn describe(capsule: &Capsule) -> String {
    let Capsule { name, description, role, schemes, entries, .. } = capsule;
    let mut facts = vec![
        ("description", description.clone()),
        ("you are", role.name().into()),
        ("schemes", schemes.join(", ")),
        ("entries", entries.to_string()),
    ];
    let mut members = String::new();
    if let Some(CapsuleManagement { used, quota, policy, members: all }) = &capsule.management {
        let automatic = policy.auto_approval.as_ref().map(|auto| {
            let networks: Vec<_> = auto.networks.iter().map(ToString::to_string).collect();
            format!("up to {} from {} are approved for {}", auto.role.name(), networks.join(", "), auto.sponsor)
        });
        facts.extend([
            ("used", format!("{} of {} KiB", used.div_ceil(1024), quota / 1024)),
            ("agents", format!("at most {}", policy.agents.name())),
            ("hidden", listed(&policy.hidden)),
            ("requests", if policy.requests { automatic.unwrap_or("wait for an owner".into()) } else { "off".into() }),
        ]);
        let row = |it: &Member| {
            let agent = it.grant_id.as_ref().map(|id| format!("{id} ({})", it.client.as_deref().unwrap_or("gone")));
            [it.user.clone(), agent.unwrap_or("all".into()), it.role.name().into(), reach(it)]
        };
        members = format!("\n\n{}", table(["USER", "AGENT", "ROLE", "MAY USE"], all.iter().map(row)));
    }
    facts.retain(|(_, value)| !value.is_empty());
    table(["capsule", name], facts.into_iter().map(|(what, value)| [what.into(), value])) + &members
}

fn reach(Member { allow, deny, .. }: &Member) -> String {
    let allowed = if allow.is_empty() { "everything".into() } else { listed(allow) };
    if deny.is_empty() { allowed } else { format!("{allowed} but {}", listed(deny)) }
}

fn listed(prefixes: &[Prefix]) -> String {
    prefixes.iter().map(Prefix::as_str).collect::<Vec<_>>().join(", ")
}

impl From<CapsuleSettings> for model::CapsuleSettings {
    fn from(given: CapsuleSettings) -> Self {
        let CapsuleSettings {
            description,
            scheme,
            quota,
            agents,
            hide,
            requests,
            auto_approve: role,
            from,
            no_auto_approve,
        } = given;
        Self {
            description,
            schemes: scheme,
            quota,
            agents,
            hidden: hide,
            requests: requests.map(|switch| matches!(switch, Switch::On)),
            auto_approve: (role.is_some() || no_auto_approve).then_some(AutoApprove { role, networks: from }),
        }
    }
}
