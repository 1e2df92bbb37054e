//! The Merkle tree of RFC 6962, of which only the right edge is held: enough to append, and to give the root.

use aws_lc_rs::digest::{Context, SHA256};

pub type Hash = [u8; 32];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tree {
    size: u64,
    /// The roots of its complete subtrees, largest first: one for each bit of `size`.
    frontier: Vec<Hash>,
}

/// A complete subtree, by the leaves that it covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subtree {
    pub first: u64,
    pub width: u64,
}

pub fn leaf(record: &[u8]) -> Hash {
    hash(&[&[0], record])
}

/// As a record's `prev` has it.
pub(crate) fn abbreviated(leaf: &Hash) -> String {
    hex::encode(leaf.first_chunk::<8>().unwrap_or(&[0; 8]))
}

/// RFC 9162, section 2.1.3.2. `None` if the path does not fit the index and the size.
pub(crate) fn root_from(leaf: Hash, index: u64, size: u64, path: &[Hash]) -> Option<Hash> {
    let (mut at, mut last, mut root) = (index, size.checked_sub(1).filter(|last| index <= *last)?, leaf);
    for sibling in path {
        if last == 0 {
            return None;
        }
        let is_on_the_right = at % 2 == 1 || at == last;
        root = if is_on_the_right { parent(sibling, &root) } else { parent(&root, sibling) };
        let levels = 1 + if is_on_the_right { at.trailing_zeros() } else { 0 };
        (at, last) = (at.unbounded_shr(levels), last.unbounded_shr(levels));
    }
    (last == 0).then_some(root)
}

impl Tree {
    /// `frontier` is its hashes, one after another.
    pub fn resume(size: u64, frontier: &[u8]) -> Option<Self> {
        let (hashes, []) = frontier.as_chunks() else { return None };
        (hashes.len() == size.count_ones() as usize).then(|| Self { size, frontier: hashes.into() })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn frontier(&self) -> impl Iterator<Item = (Subtree, Hash)> {
        let widths = (0..u64::BITS).rev().map(|bit| 1 << bit).filter(|width| self.size & width != 0);
        widths
            .map(|width: u64| Subtree { first: self.size - self.size % width - width, width })
            .zip(self.frontier.iter().copied())
    }

    pub fn frontier_bytes(&self) -> Vec<u8> {
        self.frontier.concat()
    }

    /// `completed` is told of the leaf, and of each subtree that it completes.
    pub fn push(&mut self, leaf: Hash, mut completed: impl FnMut(Subtree, Hash)) {
        let (mut root, mut width) = (leaf, 1);
        self.size += 1;
        completed(Subtree { first: self.size - width, width }, root);
        while self.size & width == 0
            && let Some(left) = self.frontier.pop()
        {
            (root, width) = (parent(&left, &root), 2 * width);
            completed(Subtree { first: self.size - width, width }, root);
        }
        self.frontier.push(root);
    }

    pub fn root(&self) -> Hash {
        join(&self.frontier).unwrap_or_else(|| hash(&[]))
    }

    /// The subtrees beside a leaf, from the bottom up, whose hashes [`path`](Self::path) needs.
    pub fn siblings(&self, index: u64) -> Vec<Subtree> {
        let top = self.frontier().find(|(top, _)| index < top.first + top.width).map_or(0, |(top, _)| top.width);
        let widths = (0..u64::BITS).map(|bit| 1 << bit).take_while(|width| *width < top);
        widths.map(|width| Subtree { first: (index - index % width) ^ width, width }).collect()
    }

    pub fn path(&self, index: u64, mut siblings: Vec<Hash>) -> Vec<Hash> {
        let own = self.frontier().take_while(|(top, _)| top.first + top.width <= index).count();
        siblings.extend(self.frontier.get(own + 1..).and_then(join));
        siblings.extend(self.frontier.iter().take(own).rev());
        siblings
    }
}

fn join(roots: &[Hash]) -> Option<Hash> {
    roots.iter().copied().rev().reduce(|right, left| parent(&left, &right))
}

fn parent(left: &Hash, right: &Hash) -> Hash {
    hash(&[&[1], left, right])
}

pub(crate) fn hash(parts: &[&[u8]]) -> Hash {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().try_into().unwrap_or_default()
}
