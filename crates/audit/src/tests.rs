//! The tree and the notes, against what others have published and against their definitions.

use std::collections::HashMap;

use crate::tree::{Hash, Tree, hash, leaf, root_from};
use crate::{Signer, VerifierKey};

/// RFC 6962, section 2.1, as it is written there.
fn by_definition(leaves: &[Hash], index: usize) -> (Hash, Vec<Hash>) {
    let [_, _, ..] = leaves else { return (leaves[0], Vec::new()) };
    let split = leaves.len().next_power_of_two() / 2;
    let ((left, in_left), (right, in_right)) =
        (by_definition(&leaves[..split], index), by_definition(&leaves[split..], index.saturating_sub(split)));
    (hash(&[&[1], &left, &right]), if index < split { [in_left, vec![right]] } else { [in_right, vec![left]] }.concat())
}

#[test]
fn roots_and_paths_are_those_of_rfc_6962() {
    let (mut tree, mut leaves, mut subtrees) = (Tree::default(), Vec::new(), HashMap::new());
    for size in 1..=34 {
        leaves.push(leaf(&[size as u8]));
        tree = Tree::resume(tree.size(), &tree.frontier_bytes()).unwrap();
        tree.push(leaves[size as usize - 1], |subtree, hash| _ = subtrees.insert(subtree, hash));
        for index in 0..size {
            let path = tree.path(index, tree.siblings(index).iter().map(|sibling| subtrees[sibling]).collect());
            assert_eq!((tree.root(), path.clone()), by_definition(&leaves, index as usize), "{index} of {size}");
            assert_eq!(root_from(leaves[index as usize], index, size, &path), Some(tree.root()));
            assert_ne!(root_from(leaves[index as usize], index + 1, size, &path), Some(tree.root()));
            assert_eq!(root_from(leaves[index as usize], index, size, &[&path[..], &[[0; 32]]].concat()), None);
        }
    }
    assert_eq!(hex::encode(leaf(b"")), "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d");
}

#[test]
fn a_checkpoint_opens_only_with_its_own_logs_key() {
    let signer = Signer::new(&narthex_vault::Key::generate()).unwrap();
    let (note, key) =
        (signer.sign("a+b", &Tree::default()), VerifierKey::parse(&signer.key("a+b").to_string()).unwrap());
    assert_eq!((key.open(&note).unwrap().size, signer.org_of(&note).unwrap().as_str()), (0, "a+b"));
    assert!(key.open(&format!("{note}\u{2014} witness.example AAAAAAAA\n")).is_some());
    assert!(key.open(&note.replace("\n0\n", "\n1\n")).is_none() && signer.key("other").open(&note).is_none());
    // That of the Go checksum database.
    assert!(VerifierKey::parse("sum.golang.org+033de0ae+Ac4zctda0e5eza+HJyk9SxEdh+s3Ux18htTTAD8OuAn8").is_some());
    assert!(VerifierKey::parse("sum.golang.net+033de0ae+Ac4zctda0e5eza+HJyk9SxEdh+s3Ux18htTTAD8OuAn8").is_none());
}
