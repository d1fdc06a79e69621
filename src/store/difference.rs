//! Whether a stored run is one of the problem that is asked for.

use toml::Table;

use super::quantity::Asked;
use crate::problem::Problem;
use crate::wording::excerpt;

/// Flags override these tables, so what is in force is compared in place of their text.
const OVERRIDDEN: [&str; 2] = ["solver", "quantity"];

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
    let question = |problem: &Problem| Vec::from_iter(problem.quantities.iter().map(Asked::of));
    if question(stored) != question(asked) {
        return Some(match stored.quantities.first() {
            Some(quantity) => format!("another quantity ({quantity})"),
            None => "a run without a quantity".to_owned(),
        });
    }
    let choices = |problem: &Problem| {
        let settings = problem.settings;
        [
            format!("method = {}", settings.method),
            format!("parameters = {}", settings.parameters),
            format!("groups = {}", settings.groups),
            format!("tree = {}", settings.tree),
        ]
    };
    let (choice, _) =
        choices(stored).into_iter().zip(choices(asked)).find(|(old, new)| old != new)?;
    Some(format!("a run with `{choice}`, which cannot change on the way"))
}
