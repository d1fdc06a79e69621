//! A problem as it was understood, briefly, for people.

use std::fmt;

use super::diffusion::Storage;
use super::terms::TypedFormula;
use super::{
    Coefficient, Coefficients, Diffusion, Expression, Functional, Method, Problem, Quantity,
    Settings, Term,
};
use super::{ConstantCoefficients, Event, Integrand, PointMass, VaryingCoefficients};
use crate::formula::{Between, Rounded, Table, TableAxis};
use crate::wording::{FORMULA_LENGTH, Number, abridged};

/// The items of a list that are printed in full; of a longer one, its ends.
const SHOWN_ITEMS: usize = 8;
/// The terms that are printed.
const SHOWN_TERMS: usize = 12;

fn shown(text: &str) -> String {
    abridged(text, FORMULA_LENGTH)
}

pub fn wall_texts(formulas: &[[Option<Expression>; 2]]) -> Vec<[&str; 2]> {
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

    let mut lines: Vec<String> = vec![pairs(&walls.kinds, |kind| kind.word().to_owned())];
    if let Some(value) = problem.common_wall_value() {
        lines.push(format!("value {}", shown(value.text())));
    } else if problem.has_wall_values() {
        lines.push(format!("value {}", pairs(&wall_texts(wall_values), |value| shown(value))));
    }
    if wall_fluxes.iter().flatten().any(Option::is_some) {
        lines.push(format!("flux {}", pairs(&wall_texts(wall_fluxes), |flux| shown(flux))));
    }
    if walls.transfer.iter().any(|pair| *pair != [0.0; 2]) {
        lines.push(format!("transfer {}", pairs(&walls.transfer, number)));
    }
    lines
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
    let (name, values) = (shown(name), ends(&values, number).join(", "));
    format!("{name}: {}; values {values}", axes.join(", and "))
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
pub fn common_factor(term: &Term) -> Option<&Expression> {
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
        let constant = |(name, values): (&String, &Vec<Rounded>)| {
            let values: String = ends(values, |entry| number(&entry.value)).join(", ");
            let mark: &str = if self.replaced.contains_key(name) { " (set)" } else { "" };
            format!("{} = {values}{mark}", shown(name))
        };
        let rows: [(&str, Vec<String>); 15] = [
            ("dimension", vec![self.dimension.to_string()]),
            ("final time", vec![number(&self.final_time)]),
            ("constants", self.constants.iter().map(constant).collect()),
            ("tables", self.tables.iter().map(|(name, table)| table_line(name, table)).collect()),
            ("domain", vec![per_dimension(&self.domain, interval)]),
            ("form", form),
            ("diffusion", diffusion),
            ("drift", drift),
            ("reaction", reaction),
            ("walls", wall_lines(self)),
            ("initial", sum_lines(&self.initial, &self.initial_formulas, &self.point_masses)),
            ("source", sum_lines(&self.source, &self.source_formulas, &[])),
            ("events", event_lines(&self.events)),
            ("quantity", self.quantities.iter().map(Quantity::to_string).collect()),
            ("solver", vec![settings_line(&self.settings)]),
        ];
        let indented = |(label, lines): (&str, Vec<String>)| {
            format!("{label:12}{}", lines.join(&format!("\n{:12}", "")))
        };
        let filled = rows.into_iter().filter(|(_, lines)| !lines.is_empty());
        formatter.write_str(&Vec::from_iter(filled.map(indented)).join("\n"))
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if let Some(name) = &self.name {
            write!(formatter, "{}: ", shown(name))?;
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
                shown(formula.source.text()),
                formula.structure()
            ),
            Functional::Integral(_) => format!(
                "the integral with the weight {}",
                ends(&self.weight_texts(), |text| shown(text)).join(", ")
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
pub fn varying_lines(varying: &VaryingCoefficients) -> [Vec<String>; 4] {
    let text = |Coefficient { scale, factors }: &Coefficient| match &factors[..] {
        [only] => shown(only.text()),
        all => all.iter().fold(number(scale), |text, coefficient| {
            format!("{text} * ({})", shown(coefficient.text()))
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

/// A sum: the terms that were written as products, then the formulas, and then any point masses.
fn sum_lines(terms: &[Term], formulas: &[TypedFormula], masses: &[PointMass]) -> Vec<String> {
    let expanded: usize = formulas.iter().map(|formula| formula.term_count).sum();
    let products: &[Term] = &terms[..terms.len() - expanded];
    let mut summands: Vec<Vec<String>> =
        products.iter().take(SHOWN_TERMS).map(term_lines).collect();
    if products.len() > SHOWN_TERMS {
        summands.push(vec![format!("... ({} terms in all)", products.len())]);
    }
    let mass = |PointMass { point, weight }: &PointMass| {
        format!("a mass of {} at x = {}", number(weight), per_dimension(point, number))
    };
    let others = [ends(formulas, |formula| formula.words.clone()), ends(masses, mass)].concat();
    summands.extend(others.into_iter().map(|line| vec![line]));
    summands.iter_mut().skip(1).for_each(|lines| lines[0].insert_str(0, "+ "));
    if summands.is_empty() { vec!["0".to_owned()] } else { summands.concat() }
}

fn term_lines(term: &Term) -> Vec<String> {
    let time: String = match term.time.text() {
        "1" => String::new(),
        text => format!(" * ({})", shown(text)),
    };
    let start: String = format!("{}{time} * product", term.weight.centre.plain());
    if let Some(factor) = common_factor(term) {
        return vec![format!("{start} over all dimensions of {}", shown(factor.text()))];
    }
    let numbered: Vec<(&Expression, usize)> = term.factors.iter().zip(1..).collect();
    let factors = ends(&numbered, |(factor, i)| format!("  i = {i}: {}", shown(factor.text())));
    [vec![format!("{start} of")], factors].concat()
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
