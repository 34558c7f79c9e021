//! Lists that stand for sets.

/// The values in order, each once.
pub fn sorted_unique<T: Clone + Ord>(values: &[T]) -> Vec<T> {
    let mut values = values.to_vec();
    values.sort();
    values.dedup();
    values
}

/// Adds an id to a sorted list, unless it is there.
pub fn insert_sorted(ids: &mut Vec<String>, id: &str) {
    if let Err(index) = ids.binary_search_by(|known| known.as_str().cmp(id)) {
        ids.insert(index, id.to_owned());
    }
}
