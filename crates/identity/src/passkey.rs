//! The relying party's checks of WebAuthn, sections 7.1 and 7.2. No attestation is asked for, so the browser's own
//! reading of the public key is as good as ours would be, and nothing here parses CBOR.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1, ED25519, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, VerificationAlgorithm,
};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use narthex_store::{Changes, PasskeyRow};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{Directory, Error, User};

/// By their numbers in COSE, best first.
pub const ALGORITHMS: [(i32, &dyn VerificationAlgorithm); 3] =
    [(-8, &ED25519), (-7, &ECDSA_P256_SHA256_ASN1), (-257, &RSA_PKCS1_2048_8192_SHA256)];
const PRESENT_AND_VERIFIED: u8 = 0b101;
const MAX_ID: usize = 1366;

pub struct RelyingParty {
    pub origin: String,
    /// Its host's name.
    pub id: String,
}

/// What `PublicKeyCredential.toJSON()` gives.
#[derive(Deserialize, JsonSchema)]
pub struct Credential {
    pub id: String,
    response: Response,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Response {
    #[serde(rename = "clientDataJSON")]
    client_data: String,
    authenticator_data: String,
    public_key: Option<String>,
    public_key_algorithm: Option<i32>,
    signature: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientData {
    #[serde(rename = "type")]
    kind: String,
    challenge: String,
    origin: String,
    #[serde(default)]
    cross_origin: bool,
}

/// All is well, if `challenge` is one that the caller gave out and has not seen since.
pub struct Checked {
    pub challenge: String,
    pub sign_count: u64,
}

impl Credential {
    /// With its public key, and that key's algorithm.
    pub fn check_registration(&self, party: &RelyingParty) -> Option<(Checked, Vec<u8>, String)> {
        let (key, algorithm) =
            (decode(self.response.public_key.as_ref()?)?, self.response.public_key_algorithm?.to_string());
        parse(&key, &algorithm)
            .filter(|_| self.id.len() <= MAX_ID && decode(&self.id).is_some_and(|id| !id.is_empty()))?;
        Some((self.check(party, "webauthn.create")?, key, algorithm))
    }

    pub fn check_assertion(&self, party: &RelyingParty, known: &PasskeyRow) -> Option<Checked> {
        let Response { client_data, authenticator_data, signature, .. } = &self.response;
        let signed = [&decode(authenticator_data)?, digest(&SHA256, &decode(client_data)?).as_ref()].concat();
        parse(&known.public_key, &known.algorithm)?.verify_sig(&signed, &decode(signature.as_ref()?)?).ok()?;
        // A count that does not grow is a copy's. Passkeys that are synced keep none.
        self.check(party, "webauthn.get")
            .filter(|it| it.sign_count > known.sign_count || (it.sign_count, known.sign_count) == (0, 0))
    }

    fn check(&self, party: &RelyingParty, kind: &str) -> Option<Checked> {
        let (client, data): (ClientData, _) = (
            serde_json::from_slice(&decode(&self.response.client_data)?).ok()?,
            decode(&self.response.authenticator_data)?,
        );
        let [flags, count @ ..] =
            *data.strip_prefix(digest(&SHA256, party.id.as_bytes()).as_ref())?.first_chunk::<5>()?;
        let is_ours = client.kind == kind && client.origin == party.origin && !client.cross_origin;
        let checked = Checked {
            challenge: String::from_utf8(decode(&client.challenge)?).ok()?,
            sign_count: u32::from_be_bytes(count).into(),
        };
        (is_ours && flags & PRESENT_AND_VERIFIED == PRESENT_AND_VERIFIED).then_some(checked)
    }
}

impl Directory {
    /// For an account that is taken back from whoever may have had it.
    pub async fn forget_passkeys(&self, user: &User) -> Result<(), Error> {
        Ok(self.store.commit(Changes::default().delete_under::<PasskeyRow>(&user.org.name, &[&user.name])).await?)
    }
}

fn parse(key: &[u8], algorithm: &str) -> Option<ParsedPublicKey> {
    ParsedPublicKey::new(ALGORITHMS.into_iter().find(|(number, _)| number.to_string() == algorithm)?.1, key).ok()
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text).ok()
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::encoding::AsDer;
    use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
    use serde_json::json;

    use super::*;

    #[test]
    fn an_assertion_must_be_for_this_site_by_a_verified_user_with_a_growing_count() {
        let [ours, other] = [(); 2].map(|()| EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap());
        let (party, now) =
            (RelyingParty { origin: "https://a.test".into(), id: "a.test".into() }, std::time::SystemTime::now());
        let (user_name, id, name) = Default::default();
        let public_key = ours.public_key().as_der().unwrap().as_ref().into();
        let known = PasskeyRow {
            user_name,
            id,
            name,
            public_key,
            algorithm: "-7".into(),
            sign_count: 4,
            created_at: now,
            used_at: None,
        };
        let holds = |key: &EcdsaKeyPair,
                     (kind, origin, is_framed): (&str, &str, bool),
                     (host, flags, count): (&str, u8, u8)| {
            let client =
                json!({"type": kind, "challenge": "YQ", "origin": origin, "crossOrigin": is_framed}).to_string();
            let data = [digest(&SHA256, host.as_bytes()).as_ref(), &[flags, 0, 0, 0, count]].concat();
            let signed = [&data, digest(&SHA256, client.as_bytes()).as_ref()].concat();
            let signature = key.sign(&aws_lc_rs::rand::SystemRandom::new(), &signed).unwrap();
            let [client, data, signature] =
                [client.as_bytes(), &data, signature.as_ref()].map(|bytes| BASE64_URL_SAFE_NO_PAD.encode(bytes));
            let credential = json!({"id": "", "response": {"clientDataJSON": client, "authenticatorData": data, "signature": signature}});
            serde_json::from_value::<Credential>(credential).unwrap().check_assertion(&party, &known).is_some()
        };
        let (client, data) = (("webauthn.get", "https://a.test", false), ("a.test", 0b101, 5));
        assert!(holds(&ours, client, data) && !holds(&other, client, data));
        for client in [
            ("webauthn.create", client.1, false),
            (client.0, "https://a.test.evil.test", false),
            (client.0, client.1, true),
        ] {
            assert!(!holds(&ours, client, data), "{client:?}");
        }
        for data in [
            ("evil.test", 0b101, 5),
            ("a.test", 0b001, 5),
            ("a.test", 0b100, 5),
            ("a.test", 0b101, 4),
            ("a.test", 0b101, 0),
        ] {
            assert!(!holds(&ours, client, data), "{data:?}");
        }
    }
}
