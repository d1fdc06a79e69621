//! Whether a stored run is one of the problem that is asked for.

use toml::Table;

use super::quantity::Asked;
use crate::formula::Constants;
use crate::problem::{Method, Problem, Settings};
use crate::wording::{Number, excerpt};

/// Flags override these tables, so what is in force is compared in place of their text.
const OVERRIDDEN: [&str; 3] = ["constants", "solver", "quantity"];

/// What sets the `stored` problem apart, in words. Layout, comments and the tolerance do not.
pub fn between(stored: &Problem, asked: &Problem) -> Option<String> {
    if stored.text() != asked.text() {
        let (Ok(old), Ok(new)) = (stored.text().parse::<Table>(), asked.text().parse::<Table>())
        else {
            return Some("another problem".to_owned());
        };
        let mut keys =
            old.keys().chain(new.keys()).filter(|key| !OVERRIDDEN.contains(&key.as_str()));
        if let Some(key) = keys.find(|&key| old.get(key) != new.get(key)) {
            return Some(format!("another problem, which differs in `{}`", excerpt(key)));
        }
    }
    let (old, new) = (&stored.constants, &asked.constants);
    let values = |all: &Constants, name: &str| -> Option<Vec<f64>> {
        Some(all.get(name)?.iter().map(|entry| entry.value).collect())
    };
    if let Some(name) =
        old.keys().chain(new.keys()).find(|&name| values(old, name) != values(new, name))
    {
        let value: String = match old.get(name).map(Vec::as_slice) {
            Some([only]) => format!(" (there it is {})", Number(only.value)),
            _ => String::new(),
        };
        return Some(format!(
            "another problem, which differs in the constant `{}`{value}",
            excerpt(name)
        ));
    }
    let (old, new) = (&stored.quantities, &asked.quantities);
    if let Some((quantity, _)) =
        old.iter().zip(new).find(|(old, new)| Asked::of(old) != Asked::of(new))
    {
        return Some(format!("another quantity ({quantity})"));
    }
    match &old[..] {
        _ if old.len() == new.len() => {}
        [] => return Some("a run without a quantity".to_owned()),
        [only] if new.is_empty() => return Some(format!("another quantity ({only})")),
        _ => return Some(format!("another number of quantities, {} for {}", old.len(), new.len())),
    }
    // A run settles the method that was left to it.
    let is_open: bool = [stored, asked].iter().any(|it| it.settings.method == Method::Auto);
    let ignores_method: bool = is_open && stored.settings.method != Method::Richardson;
    let choices = |settings: Settings| {
        [
            format!("method = {}", if ignores_method { Method::Auto } else { settings.method }),
            format!("parameters = {}", settings.parameters),
            format!("groups = {}", settings.groups),
            format!("tree = {}", settings.tree),
        ]
    };
    let (choice, _) = choices(stored.settings)
        .into_iter()
        .zip(choices(asked.settings))
        .find(|(old, new)| old != new)?;
    Some(format!("a run with `{choice}`, which cannot change on the way"))
}
