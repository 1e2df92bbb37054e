//! Nothing is read or written outside a grant, however URIs and prefixes are spelled.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::*;

const CASES: usize = 120;
/// Each with what it stands for, or with nothing if no URI may hold it.
#[rustfmt::skip]
const SEGMENTS: [(&str, &str); 22] = [
    ("a", "a"), ("a", "a"), ("%61", "a"), ("ab", "ab"), ("a-b", "a-b"), ("a.b", "a.b"), ("A", "A"), ("a%2Fab", "a/ab"),
    ("é", "é"), ("e\u{301}", "é"), ("%C3%A9", "é"), ("a_", "a_"), ("a%", "a%"), ("😀", "😀"),
    ("..", ""), ("%2e%2E", ""), ("%252e%252e", ""), ("．．", ""), ("a\\..", ""), ("a%00", ""), ("a\u{200b}", ""), ("a／b", ""),
];

/// How it is spelled, and its plain form if it has one.
type Spelling = (String, Option<String>);
type Spelled = Vec<(String, String)>;

fn paths(lengths: std::ops::Range<usize>, of: usize) -> impl Strategy<Value = Spelling> {
    (select(&["docs", "DOCS", "notes"][..]), vec(select(&SEGMENTS[..of]), lengths)).prop_map(|(scheme, segments)| {
        let (spelled, meant): (Vec<_>, Vec<_>) = segments.into_iter().unzip();
        let plain = (!meant.contains(&"")).then(|| format!("{}://{}", scheme.to_lowercase(), meant.join("/")));
        (format!("{scheme}://{}", spelled.join("/")), plain)
    })
}

fn prefixes() -> impl Strategy<Value = Spelled> {
    let with_end = |((spelled, plain), slash): (Spelling, bool)| {
        let end = if slash && !spelled.ends_with('/') { "/" } else { "" };
        (spelled + end, plain.unwrap() + end)
    };
    vec((paths(0..2, 14), any::<bool>()).prop_map(with_end), 0..3)
}

/// Worked out from the plain forms alone.
fn is_within(uri: &str, (allow, deny): &(Spelled, Spelled)) -> bool {
    let parts = |text: &str| text.split('/').filter(|part| !part.is_empty()).map(String::from).collect::<Vec<_>>();
    let holds = |prefix: &str| {
        parts(uri).starts_with(&parts(prefix)) && (!prefix.ends_with('/') || parts(uri) != parts(prefix))
    };
    !deny.iter().any(|(_, prefix)| uri.starts_with(prefix))
        && (allow.is_empty() || allow.iter().any(|(_, prefix)| holds(prefix)))
}

fn parsed(list: &[(String, String)]) -> Vec<Prefix> {
    list.iter().map(|(spelled, _)| Prefix::parse(spelled).unwrap()).collect()
}

#[tokio::test]
async fn no_uri_and_no_prefix_reads_or_writes_outside_a_grant() {
    on_both(async |capsules| {
        let (mut runner, owner, mut stored) =
            (TestRunner::deterministic(), team(&capsules, "ada", None), BTreeSet::new());
        let strangers = [("org", "apart"), ("other", "team")]
            .map(|(org, name)| capsules.view(&Visitor { org: org.into(), ..visitor("ada", None) }, name).unwrap());
        for (spelled, plain) in vec(paths(1..4, 14), 80).new_tree(&mut runner).unwrap().current() {
            assert_eq!(put(&owner, &spelled, "word").await.unwrap().entry.uri.to_string(), *plain.as_ref().unwrap());
            stored.extend(plain);
        }
        for stranger in &strangers {
            put(stranger, "docs://a/elsewhere", "word").await.unwrap();
        }
        let limits = || (prefixes(), prefixes());
        let (cases, mut outcomes) =
            ((limits(), limits(), prefixes(), select(&Role::ALL[..3]), vec(paths(1..4, 22), 8)), [0; 3]);
        for _ in 0..CASES {
            let (of_member, of_token, hidden, role, tried) = cases.new_tree(&mut runner).unwrap().current();
            let [member, token] =
                [&of_member, &of_token].map(|(allow, deny)| Prefixes { allow: parsed(allow), deny: parsed(deny) });
            capsules
                .admit(owner.capsule(), Member { user: "bob".into(), grant: None, role, prefixes: member })
                .await
                .unwrap();
            let hidden = (Vec::new(), hidden.into_iter().take(1).collect::<Vec<_>>());
            capsules.change_policy(owner.capsule(), |policy| policy.hidden = parsed(&hidden.1)).await.unwrap();
            let bob = Visitor {
                confines: Confines { prefixes: token, ..Confines::default() },
                ..visitor("bob", Some("grant"))
            };
            let (view, is_granted) = (capsules.view(&bob, "team").unwrap(), |uri: &str| {
                [&of_member, &of_token, &hidden].iter().all(|limit| is_within(uri, limit))
            });

            let visible: Vec<_> = stored.iter().filter(|uri| is_granted(uri)).cloned().collect();
            let listed: Vec<_> =
                view.list(None, None, 1000).await.unwrap().iter().map(|entry| entry.uri.to_string()).collect();
            let hits: BTreeSet<_> =
                view.search("word", None, 1000).await.unwrap().iter().map(|hit| hit.0.uri.to_string()).collect();
            assert_eq!(
                (&listed, view.count().await.unwrap(), &Vec::from_iter(hits)),
                (&visible, visible.len() as u64, &visible)
            );

            for (spelled, plain) in tried {
                assert_eq!(Uri::parse(&spelled).ok().map(|uri| uri.to_string()), plain, "{spelled}");
                let Some(plain) = plain else { continue };
                let (at, exists, is_granted) = (uri(&spelled), stored.contains(&plain), is_granted(&plain));
                assert_eq!(view.read(&at, None).await.is_ok(), is_granted && exists, "{spelled}");
                assert_eq!(view.history(&at, None, 5).await.is_ok(), is_granted && exists, "{spelled}");
                // The database refuses by itself, with the view's own check passed over.
                assert_eq!(
                    view.store().body(&view.filter(None), &plain, 1, 9).await.unwrap().is_some(),
                    is_granted && exists
                );
                let may_write = is_granted && role >= if exists { Role::Writer } else { Role::Appender };
                assert_eq!(put(&view, &spelled, "word").await.is_ok(), may_write, "{spelled}");
                stored.extend(may_write.then_some(plain));
                outcomes[usize::from(is_granted) + usize::from(may_write)] += 1;
            }
        }
        assert!(outcomes.iter().all(|count| *count > 10), "refused, read and written too seldom: {outcomes:?}");
        assert_eq!(owner.count().await.unwrap(), stored.len() as u64);
    })
    .await;
}

#[tokio::test]
async fn a_view_is_only_for_members_and_ends_with_their_membership() {
    on_both(async |capsules| {
        let (capsule, sees) =
            (capsules.find("org", "team").unwrap(), |visitor: &Visitor| capsules.view(visitor, "team").is_ok());
        let confined = |confines| Visitor { confines, ..visitor("ada", Some("grant")) };
        assert!(
            !sees(&visitor("bob", Some("grant"))) && !sees(&Visitor { manages: true, ..visitor("bob", Some("grant")) })
        );
        assert!(!sees(&confined(Confines::default().narrowed_to("apart"))));
        assert!(!sees(&confined(Confines { except: vec!["team".into()], ..Confines::default() }.narrowed_to("team"))));
        assert!(!sees(&confined(Confines { enrolled: true, ..Confines::default() })));
        assert_eq!(team(&capsules, "ada", Some("grant")).role(), Role::Writer);

        let member =
            Member { user: "bob".into(), grant: Some("one".into()), role: Role::Writer, prefixes: Prefixes::default() };
        capsules.admit(&capsule, member).await.unwrap();
        assert!(!sees(&visitor("bob", Some("another"))) && !sees(&visitor("bob", None)));
        let view = team(&capsules, "bob", Some("one"));
        capsules.forget_user("org", "bob").await.unwrap();
        assert!(matches!(put(&view, "notes://late", "").await, Err(Error::NoCapsule)));
    })
    .await;
}
