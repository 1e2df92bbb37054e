//! What the config files say that concerns one org, and editing its identity providers there.

use axum::Json;
use axum::extract::Path;
use narthex_config::Draft;
use narthex_gate::Scopes;
use narthex_identity::DEFAULT_ORG;
use narthex_vault::Secret;
use serde_json::json;

use super::model::{self, DEFAULT_NAMESPACE, GroupRole};
use super::{Input, Principal, Reply, secrets};
use crate::front::{Problem, Visitor};
use crate::vault::Shelf;

pub(super) async fn show(who: Principal, visitor: Visitor) -> Reply<model::Settings> {
    let (config, org) = (who.narthex.config.load(), who.org());
    let role = |(name, role): (&std::sync::Arc<str>, &narthex_gate::Role)| model::RoleSettings {
        name: name.to_string(),
        agent_access: format!("{:?}", role.agent_access).to_lowercase(),
        manages: role.manages,
        ceiling: role.ceiling.into(),
        calls_per_hour: role.calls_per_hour,
        org_calls_per_hour: role.org_calls_per_hour,
    };
    let provider = |(name, provider): (&String, &narthex_config::Provider)| model::Provider {
        name: name.clone(),
        label: provider.label.clone(),
        issuer: provider.issuer.clone(),
        client_id: provider.client_id.clone(),
        redirect_uri: format!("{}/login/oidc/{name}/callback", visitor.origin()),
        default_role: provider.default_role.clone(),
        roles: provider.roles.iter().map(|it| GroupRole { group: it.group.clone(), role: it.role.clone() }).collect(),
    };
    let scopes = config.authority.scopes.explain(&Scopes::All).into_iter();
    Ok(Json(model::Settings {
        production: config.production,
        flow: config.flow.mode.name().into(),
        roles: config.authority.roles.iter().map(role).collect(),
        scopes: scopes
            .map(|(name, meaning)| model::ScopeMeaning { name: name.into(), meaning: meaning.into() })
            .collect(),
        commands: config
            .commands()
            .filter(|_| **org == *DEFAULT_ORG)
            .map(|commands| commands.rules.describe(&[]))
            .unwrap_or_default(),
        path_policies: config.delivery.policies.iter().filter_map(|policy| policy.describe(org)).collect(),
        providers: config.oidc.iter().filter(|(_, provider)| *provider.org == **org).map(provider).collect(),
    }))
}

pub(super) async fn set_provider(
    who: Principal,
    visitor: Visitor,
    Path(name): Path<String>,
    Input(mut new): Input<model::NewProvider>,
) -> Reply<model::Settings> {
    who.require_person().await?;
    // A provider's secret is the installation's, whichever org signs in there.
    let (mut operator, path) = (who.clone(), format!("oidc/{name}/client-secret"));
    operator.tenant = who.user.org.clone();
    let secret = new.client_secret.take().filter(|secret| !secret.is_empty());
    let secret = secret
        .map(|secret| secrets::next_version(&operator, &Default::default(), path.clone(), Secret::new(secret)))
        .transpose()?;
    new.client_secret = secret.as_ref().map(|_| format!("${{secret:{path}}}"));
    let mut table = toml::Table::try_from(&new).map_err(Problem::invalid)?;
    table.insert("org".into(), who.org().to_string().into());
    let saving = async {
        if who.narthex.config.load().oidc.get(&name).is_some_and(|old| *old.org != **who.org()) {
            return Err(Problem::conflict("another org has a provider of that name"));
        }
        let draft = Draft::with_provider(who.narthex.home.path(), &name, &table)?;
        secrets::store(&operator, Shelf::secrets(DEFAULT_ORG, DEFAULT_NAMESPACE)?, secret.into_iter().collect())
            .await?;
        Ok(who.narthex.apply(draft.save()?)?)
    };
    who.change("oidc.set", json!({"provider": name, "settings": table}), saving).await?;
    show(who, visitor).await
}

pub(super) async fn remove_provider(
    who: Principal,
    visitor: Visitor,
    Path(name): Path<String>,
) -> Reply<model::Settings> {
    who.require_person().await?;
    let removing = async {
        let is_known = who.narthex.config.load().oidc.get(&name).is_some_and(|provider| *provider.org == **who.org());
        is_known.then_some(()).ok_or_else(|| Problem::not_found("this org has no provider of that name"))?;
        Ok(who.narthex.apply(Draft::without_provider(who.narthex.home.path(), &name)?.save()?)?)
    };
    who.change("oidc.remove", json!({"provider": name}), removing).await?;
    show(who, visitor).await
}
