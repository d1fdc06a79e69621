//! A problem as it was understood: briefly for people, and in full for programs.

use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use super::diffusion::Shape;
use super::wording::{Number, abridged};
use super::{Diffusion, Expression, Method, Problem, Settings, Term};

/// The items of a list that are printed in full; of a longer one, its ends.
const SHOWN_ITEMS: usize = 8;
/// The terms that are printed.
const SHOWN_TERMS: usize = 12;
/// The characters of an expression that are printed.
const SHOWN_CHARACTERS: usize = 120;

impl Problem {
    /// Every key with its default filled in and its constant evaluated, for `check --json`.
    pub fn description(&self) -> impl Serialize + use<> {
        let terms = |terms: &[Term]| terms.iter().map(describe_term).collect::<Value>();
        json!({
            "dimension": self.dimension,
            "final_time": self.final_time,
            "domain": self.domain,
            "diffusion": describe_diffusion(&self.diffusion),
            "diffusion_spectrum": self.diffusion.spectrum(),
            "drift": self.drift,
            "reaction": self.reaction,
            "initial": terms(&self.initial),
            "source": terms(&self.source),
            "solver": self.settings,
        })
    }
}

fn describe_diffusion(diffusion: &Diffusion) -> Value {
    match diffusion.shape() {
        Shape::Diagonal(entries) => json!(entries),
        Shape::Adjacent { diagonal, adjacent } => {
            json!({"diagonal": diagonal, "adjacent": adjacent})
        }
        Shape::Uniform { diagonal, off_diagonal } => {
            json!({"diagonal": diagonal, "off_diagonal": off_diagonal})
        }
        Shape::Full(matrix) => matrix.rows().into_iter().map(|row| row.to_vec()).collect(),
    }
}

fn describe_term(term: &Term) -> Value {
    let factor: Value = match common_factor(term) {
        Some(factor) => factor.text().into(),
        None => term.factors.iter().map(Expression::text).collect(),
    };
    json!({"weight": term.weight, "time": term.time.text(), "factor": factor})
}

/// The factor of all dimensions, if they share its text.
fn common_factor(term: &Term) -> Option<&Expression> {
    term.factors.first().filter(|first| term.factors.iter().all(|other| other.reads_like(first)))
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let interval = |(low, high): &(f64, f64)| format!("[{}, {}]", Number(*low), Number(*high));
        let rows: [(&str, Vec<String>); 9] = [
            ("dimension", vec![self.dimension.to_string()]),
            ("final time", vec![number(&self.final_time)]),
            ("domain", vec![per_dimension(&self.domain, interval)]),
            ("diffusion", diffusion_lines(&self.diffusion)),
            ("drift", vec![per_dimension(&self.drift, number)]),
            ("reaction", vec![number(&self.reaction)]),
            ("initial", term_lines(&self.initial)),
            ("source", term_lines(&self.source)),
            ("solver", vec![settings_line(&self.settings)]),
        ];
        let indented = |(label, lines): (&str, Vec<String>)| {
            format!("{label:12}{}", lines.join(&format!("\n{:12}", "")))
        };
        formatter.write_str(&rows.map(indented).join("\n"))
    }
}

fn number(value: &f64) -> String {
    Number(*value).to_string()
}

/// All of a short list; the first items and the last of a long one.
fn ends<T>(items: &[T], show: impl Fn(&T) -> String) -> Vec<String> {
    match items {
        [.., last] if items.len() > SHOWN_ITEMS => {
            items[..3].iter().map(&show).chain(["...".to_owned(), show(last)]).collect()
        }
        _ => items.iter().map(show).collect(),
    }
}

fn per_dimension<T: PartialEq>(items: &[T], show: impl Fn(&T) -> String) -> String {
    match items {
        [first, _, ..] if items.iter().all(|item| item == first) => {
            format!("{} in every dimension", show(first))
        }
        _ => ends(items, show).join(", "),
    }
}

fn diffusion_lines(diffusion: &Diffusion) -> Vec<String> {
    let mut lines: Vec<String> = match diffusion.shape() {
        Shape::Diagonal(entries) => return vec![per_dimension(entries, number)],
        Shape::Adjacent { diagonal, adjacent } => {
            vec![format!("{} on the diagonal, {} next to it", number(diagonal), number(adjacent))]
        }
        Shape::Uniform { diagonal, off_diagonal } => {
            vec![format!("{} on the diagonal, {} off it", number(diagonal), number(off_diagonal))]
        }
        Shape::Full(matrix) => {
            let rows: Vec<_> = matrix.rows().into_iter().collect();
            ends(&rows, |row| format!("[{}]", ends(&row.to_vec(), number).join(", ")))
        }
    };
    let (least, greatest) = diffusion.spectrum();
    lines.push(format!("scaled to unit diagonal, eigenvalues from {least:.3e} to {greatest:.3e}"));
    lines
}

fn term_lines(terms: &[Term]) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let show = |expression: &Expression| abridged(expression.text(), SHOWN_CHARACTERS);
    for (position, term) in terms.iter().take(SHOWN_TERMS).enumerate() {
        let plus: &str = if position == 0 { "" } else { "+ " };
        let time: String = match term.time.text() {
            "1" => String::new(),
            _ => format!(" * ({})", show(&term.time)),
        };
        let start: String = format!("{plus}{}{time} * product", Number(term.weight));
        if let Some(factor) = common_factor(term) {
            lines.push(format!("{start} over all dimensions of {}", show(factor)));
        } else {
            lines.push(format!("{start} of"));
            let numbered: Vec<(&Expression, usize)> = term.factors.iter().zip(1..).collect();
            lines.extend(ends(&numbered, |(factor, i)| format!("  i = {i}: {}", show(factor))));
        }
    }
    match terms.len() {
        0 => lines.push("0".to_owned()),
        1..=SHOWN_TERMS => {}
        count => lines.push(format!("+ ... ({count} terms in all)")),
    }
    lines
}

fn settings_line(settings: &Settings) -> String {
    let Settings { tolerance, method, parameters, groups, tree } = settings;
    let parameters: String = match method {
        Method::Sweep => String::new(),
        Method::Richardson => format!(", parameters {parameters}"),
    };
    format!("tolerance {tolerance}, method {method}{parameters}, groups {groups}, tree {tree}")
}
