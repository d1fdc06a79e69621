//! A problem as it was understood: briefly for people, and in full for programs.

use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use super::diffusion::Storage;
use super::{
    Coefficient, Coefficients, Diffusion, Expression, Functional, Method, Problem, Quantity,
    Settings, Term, Wall,
};
use super::{ConstantCoefficients, Event, Integrand, PointMass, VaryingCoefficients};
use crate::formula::{Between, Table, TableAxis};
use crate::wording::{Number, abridged};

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
        let mut all: Value = json!({
            "dimension": self.dimension,
            "final_time": self.final_time,
            "constants": *self.constants,
            "domain": self.domain_json(),
            "names": self.coordinate_names,
            "boundary": {
                "kind": self.walls.kinds.iter().map(|kinds| kinds.map(Wall::word)).collect::<Vec<_>>(),
                "value": match self.common_wall_value() {
                    None if self.has_wall_values() => json!(wall_texts(&self.wall_values)),
                    common => json!(common.map_or("0", Expression::text)),
                },
                "flux": wall_texts(&self.wall_fluxes),
                "transfer": self.walls.transfer,
            },
            "initial": terms(&self.initial),
            "point_masses": self.point_masses,
            "source": terms(&self.source),
            "event": self.events.iter().map(describe_event).collect::<Value>(),
            "solver": self.settings,
        });
        match &self.coefficients {
            Coefficients::Constant(ConstantCoefficients { diffusion, drift, reaction }) => {
                (all["diffusion"], all["diffusion_spectrum"]) =
                    (describe_diffusion(diffusion), json!(diffusion.spectrum()));
                (all["drift"], all["reaction"]) = (json!(drift), json!(reaction));
            }
            Coefficients::Varying(varying) => {
                let keys: [&str; 4] = ["form", "diffusion", "drift", "reaction"];
                keys.into_iter()
                    .zip(varying_lines(varying))
                    .for_each(|(key, lines)| all[key] = lines.into());
                all["diffusion_spectrum"] = Value::Null;
            }
        }
        all
    }

    /// The pairs of ends. JSON has no infinite numbers, so those are the words `inf` and `-inf`.
    pub(crate) fn domain_json(&self) -> Value {
        let end = |end: f64| if end.is_finite() { json!(end) } else { json!(end.to_string()) };
        self.domain.iter().map(|&(low, high)| json!([end(low), end(high)])).collect()
    }

    /// The constants that were replaced, each as a number or a list.
    pub(crate) fn replaced_json(&self) -> Value {
        let value = |values: &[f64]| if let [only] = values { json!(only) } else { json!(values) };
        self.replaced.iter().map(|(name, values)| (name.clone(), value(values))).collect()
    }
}

fn wall_texts(formulas: &[[Option<Expression>; 2]]) -> Vec<[&str; 2]> {
    let pairs = formulas.iter().map(|pair| pair.each_ref().map(Option::as_ref));
    pairs.map(|pair| pair.map(|formula| formula.map_or("0", Expression::text))).collect()
}

fn wall_lines(problem: &Problem) -> Vec<String> {
    let Problem { walls, wall_values, wall_fluxes, .. } = problem;
    fn pairs<T: PartialEq>(items: &[[T; 2]], show: impl Fn(&T) -> String) -> String {
        per_dimension(items, |[lower, upper]| match lower == upper {
            true => show(lower),
            false => format!("({}, {})", show(lower), show(upper)),
        })
    }
    let text = |text: &str| abridged(text, SHOWN_CHARACTERS);
    let mut lines: Vec<String> = vec![pairs(&walls.kinds, |kind| kind.word().to_owned())];
    if let Some(value) = problem.common_wall_value() {
        lines.push(format!("value {}", text(value.text())));
    } else if problem.has_wall_values() {
        lines.push(format!("value {}", pairs(&wall_texts(wall_values), |value| text(value))));
    }
    if wall_fluxes.iter().flatten().any(Option::is_some) {
        lines.push(format!("flux {}", pairs(&wall_texts(wall_fluxes), |flux| text(flux))));
    }
    if walls.transfer.iter().any(|pair| *pair != [0.0; 2]) {
        lines.push(format!("transfer {}", pairs(&walls.transfer, number)));
    }
    lines
}

fn describe_diffusion(diffusion: &Diffusion) -> Value {
    match diffusion.shape() {
        Storage::Diagonal(entries) => json!(entries),
        Storage::Adjacent { diagonal, adjacent } => {
            json!({"diagonal": diagonal, "adjacent": adjacent})
        }
        Storage::Uniform { diagonal, off_diagonal } => {
            json!({"diagonal": diagonal, "off_diagonal": off_diagonal})
        }
        Storage::Full(matrix) => matrix.rows().into_iter().map(|row| row.to_vec()).collect(),
    }
}

fn describe_term(term: &Term) -> Value {
    let factor: Value = match common_factor(term) {
        Some(factor) => factor.text().into(),
        None => term.factors.iter().map(Expression::text).collect(),
    };
    json!({"weight": term.weight.centre.to_f64(), "time": term.time.text(), "factor": factor})
}

fn table_line(name: &str, table: &Table) -> String {
    let axis = |axis: &TableAxis| {
        let knots: String = ends(axis.knots(), number).join(", ");
        match axis.between() {
            _ if axis.size() == 1 => "constant".to_owned(),
            Between::Linear => format!("linear between {knots}"),
            Between::Step => format!("steps at {knots}"),
        }
    };
    let axes: Vec<String> = table.axes()[..table.arguments()].iter().map(axis).collect();
    let values: Vec<f64> = table.values().collect();
    let (name, values) = (abridged(name, SHOWN_CHARACTERS), ends(&values, number).join(", "));
    format!("{name}: {}; values {values}", axes.join(", and "))
}

fn describe_event(Event { time, shift, multiply, add }: &Event) -> Value {
    json!({"time": time, "shift": shift, "multiply": multiply.text(), "add": add.text()})
}

/// One line for all events that differ only in their times.
fn event_lines(events: &[Event]) -> Vec<String> {
    let mut kinds: Vec<(&Event, Vec<f64>)> = Vec::new();
    for event in events {
        match kinds.iter_mut().take(SHOWN_TERMS).find(|(first, _)| first.acts_like(event)) {
            Some((_, times)) => times.push(event.time),
            None => kinds.push((event, vec![event.time])),
        }
    }
    ends(&kinds, |(event, times)| {
        let count: String = if times.len() > SHOWN_ITEMS {
            format!(" ({} times)", times.len())
        } else {
            String::new()
        };
        format!("u(x) becomes {event}, at t = {}{count}", ends(times, number).join(", "))
    })
}

/// The factor of all dimensions, if they share its text.
fn common_factor(term: &Term) -> Option<&Expression> {
    term.factors.first().filter(|first| term.factors.iter().all(|other| other.reads_like(first)))
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let interval = |(low, high): &(f64, f64)| format!("[{}, {}]", Number(*low), Number(*high));
        let [form, diffusion, drift, reaction] = match &self.coefficients {
            Coefficients::Varying(varying) => varying_lines(varying),
            Coefficients::Constant(ConstantCoefficients { diffusion, drift, reaction }) => [
                Vec::new(),
                diffusion_lines(diffusion),
                vec![per_dimension(drift, number)],
                vec![number(reaction)],
            ],
        };
        let rows: [(&str, Vec<String>); 15] = [
            ("dimension", vec![self.dimension.to_string()]),
            ("final time", vec![number(&self.final_time)]),
            (
                "constants",
                self.constants
                    .iter()
                    .map(|(name, values)| {
                        format!(
                            "{} = {}{}",
                            abridged(name, SHOWN_CHARACTERS),
                            ends(values, |entry| number(&entry.value)).join(", "),
                            if self.replaced.contains_key(name) { " (set)" } else { "" }
                        )
                    })
                    .collect(),
            ),
            ("tables", self.tables.iter().map(|(name, table)| table_line(name, table)).collect()),
            ("domain", vec![per_dimension(&self.domain, interval)]),
            ("form", form),
            ("diffusion", diffusion),
            ("drift", drift),
            ("reaction", reaction),
            ("walls", wall_lines(self)),
            ("initial", initial_lines(self)),
            ("source", sum_lines(&self.source, &self.formulas[1])),
            ("events", event_lines(&self.events)),
            ("quantity", self.quantities.iter().map(Quantity::to_string).collect()),
            ("solver", vec![settings_line(&self.settings)]),
        ];
        let indented = |(label, lines): (&str, Vec<String>)| {
            format!("{label:12}{}", lines.join(&format!("\n{:12}", "")))
        };
        formatter.write_str(
            &rows
                .into_iter()
                .filter(|(_, lines)| !lines.is_empty())
                .map(indented)
                .collect::<Vec<String>>()
                .join("\n"),
        )
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let show = |text: &String| abridged(text, SHOWN_CHARACTERS);
        if let Some(name) = &self.name {
            write!(formatter, "{name}: ")?;
        }
        let what: String = match &self.functional {
            Functional::Point(point) => {
                format!("the value at x = {}", per_dimension(point, number))
            }
            Functional::Derivative { point, modes } => format!(
                "the derivative in {} at x = {}",
                Vec::from_iter(modes.iter().map(|mode| format!("x{}", mode + 1))).join(" and "),
                per_dimension(point, number)
            ),
            Functional::Integral(Integrand::Formula(formula)) => format!(
                "the integral against {}, which is {}",
                abridged(formula.source.text(), SHOWN_CHARACTERS),
                formula.structure()
            ),
            Functional::Integral(_) => format!(
                "the integral with the weight {}",
                ends(&self.weight_texts(), show).join(", ")
            ),
        };
        write!(formatter, "{what}, at t = {}", Number(self.time))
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

/// The form and the three coefficients, as they were written.
fn varying_lines(varying: &VaryingCoefficients) -> [Vec<String>; 4] {
    let text = |Coefficient { scale, factors }: &Coefficient| match &factors[..] {
        [only] => abridged(only.text(), SHOWN_CHARACTERS),
        all => all.iter().fold(number(scale), |text, coefficient| {
            format!("{text} * ({})", abridged(coefficient.text(), SHOWN_CHARACTERS))
        }),
    };
    let entry = |([i, j], coefficient): &([usize; 2], Coefficient)| {
        format!("row {}, column {}: {}", i + 1, j + 1, text(coefficient))
    };
    let or_zero = |lines: Vec<String>| if lines.is_empty() { vec!["0".to_owned()] } else { lines };
    let numbered: Vec<(&Coefficient, usize)> = varying.drift.iter().zip(1..).collect();
    [
        vec![varying.form.to_string()],
        or_zero(ends(&varying.diffusion, entry)),
        or_zero(ends(&numbered, |(coefficient, i)| format!("i = {i}: {}", text(coefficient)))),
        or_zero(ends(&varying.reaction, text)),
    ]
}

fn diffusion_lines(diffusion: &Diffusion) -> Vec<String> {
    let mut lines: Vec<String> = match diffusion.shape() {
        Storage::Diagonal(entries) => return vec![per_dimension(entries, number)],
        Storage::Adjacent { diagonal, adjacent } => {
            vec![format!("{} on the diagonal, {} next to it", number(diagonal), number(adjacent))]
        }
        Storage::Uniform { diagonal, off_diagonal } => {
            vec![format!("{} on the diagonal, {} off it", number(diagonal), number(off_diagonal))]
        }
        Storage::Full(matrix) => {
            let rows: Vec<_> = matrix.rows().into_iter().collect();
            ends(&rows, |row| format!("[{}]", ends(&row.to_vec(), number).join(", ")))
        }
    };
    let (least, greatest) = diffusion.spectrum();
    lines.push(format!("scaled to unit diagonal, eigenvalues from {least:.3e} to {greatest:.3e}"));
    lines
}

fn initial_lines(problem: &Problem) -> Vec<String> {
    let mut lines: Vec<String> = match problem.initial[..] {
        [] if !problem.point_masses.is_empty() => Vec::new(),
        _ => sum_lines(&problem.initial, &problem.formulas[0]),
    };
    for words in ends(&problem.point_masses, |PointMass { point, weight }| {
        format!("a mass of {} at x = {}", number(weight), per_dimension(point, number))
    }) {
        lines.push(if lines.is_empty() { words } else { format!("+ {words}") });
    }
    lines
}

/// The terms that were written as products, and then the formulas.
fn sum_lines(terms: &[Term], formulas: &[(String, usize)]) -> Vec<String> {
    let products: &[Term] =
        &terms[..terms.len() - formulas.iter().map(|formula| formula.1).sum::<usize>()];
    let mut lines: Vec<String> =
        if products.is_empty() && !formulas.is_empty() { Vec::new() } else { term_lines(products) };
    for words in ends(formulas, |formula| formula.0.clone()) {
        lines.push(if lines.is_empty() { words } else { format!("+ {words}") });
    }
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
        let start: String = format!("{plus}{}{time} * product", term.weight.centre.plain());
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
    let (Settings { method, parameters, groups, tree, .. }, tolerance) =
        (settings, settings.tolerances());
    let parameters: String = match method {
        Method::Splines | Method::Trains => {
            return format!("tolerance {tolerance}, method {method}");
        }
        Method::Auto | Method::Sweep => String::new(),
        Method::Richardson => format!(", parameters {parameters}"),
    };
    format!("tolerance {tolerance}, method {method}{parameters}, groups {groups}, tree {tree}")
}
