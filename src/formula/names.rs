//! Names in a formula: variables, coordinates, constants, and reductions over the dimensions.

use std::collections::BTreeMap;
use std::f64::consts::{E, PI};

use super::operations::Binary;
use super::parse::{FUNCTIONS, Parser, SyntaxError, fault};
use super::program::Step;
use super::{MAX_EXPANDED_BYTES, Mistake, Rounded};
use crate::wording::{Number, Suggestion, excerpt, nearest_name};

const NAMES: &[&str] = &["x", "t", "i", "d", "pi", "e"];
const REDUCTIONS: [(&str, Binary); 5] = [
    ("sum", Binary::Add),
    ("mean", Binary::Add),
    ("prod", Binary::Multiply),
    ("maximum", Binary::Max),
    ("minimum", Binary::Min),
];
const SYNONYMS: &[(&str, &str)] = &[
    ("heaviside", "step"),
    ("fabs", "abs"),
    ("product", "prod"),
    ("average", "mean"),
    ("avg", "mean"),
    ("x_i", "x"),
    ("xi", "x"),
    ("time", "t"),
];

/// The user's named numbers. One with several entries has one to a dimension.
pub type Constants = BTreeMap<String, Vec<Rounded>>;

/// The number in a coordinate's name: `x2`, `X2` or `x_2`.
fn coordinate_number(name: &str) -> Option<f64> {
    let rest: &str = name.strip_prefix(['x', 'X'])?;
    let digits: &str = rest.strip_prefix('_').unwrap_or(rest);
    digits.bytes().all(|digit| digit.is_ascii_digit()).then(|| digits.parse().ok())?
}

/// Whether a constant or a table may bear this name.
pub fn is_free_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|next| next.is_ascii_alphanumeric() || next == '_')
        && !NAMES.iter().chain(FUNCTIONS).any(|taken| *taken == name)
        && coordinate_number(name).is_none()
}

impl Parser<'_> {
    pub(super) fn name(&mut self) -> Result<(), SyntaxError> {
        let start: usize = self.at;
        let name: &str = self.word();
        if let Some(&(name, operation)) = REDUCTIONS.iter().find(|(known, _)| *known == name) {
            return self.reduction(name, operation, start);
        }
        if let Some(function) = FUNCTIONS.iter().find(|function| **function == name) {
            return self.call(function, start);
        }
        if let Some(table) = self.context.tables.get(name) {
            return self.look_up(name, table, start);
        }
        if let Some(list) = self.context.constants.get(name) {
            let number: Rounded = match list[..] {
                [only] if self.context.dimension > 1 || self.peek() != Some('[') => only,
                _ => self.entry(name, list, start)?,
            };
            self.push(Step::Constant(number.value), start)?;
            self.steps.set_last_error(number.error);
            return Ok(());
        }
        let step: Step = match name {
            "x" if !self.context.coordinates && self.peek() != Some('[') => Step::X,
            "x" => self.coordinate(name, None, start)?,
            "t" => Step::T,
            "i" if self.context.coordinates || self.in_brackets => {
                Step::Constant(self.current(name, start)?)
            }
            "i" => Step::I,
            "d" => Step::Constant(self.context.dimension as f64),
            "pi" => Step::Constant(PI),
            "e" => Step::Constant(E),
            _ => match coordinate_number(name) {
                Some(number) => self.coordinate(name, Some(number), start)?,
                None => return self.unknown(name, start),
            },
        };
        if let Some(reason) = (self.context.objection)(step) {
            return forbidden(name, reason, start);
        }
        self.push(step, start)
    }

    /// The number of the dimension that a name stands in.
    fn current(&mut self, name: &str, start: usize) -> Result<f64, SyntaxError> {
        self.uses_of_index += 1;
        let reason: &str = if self.context.coordinates {
            "outside sum, mean, prod, maximum and minimum it belongs to no dimension; name one, as in x1 or spot[1]"
        } else {
            "this value belongs to no single dimension; name one, as in spot[1]"
        };
        self.index.map_or_else(|| forbidden(name, reason, start), |index| Ok(index as f64))
    }

    /// The number in square brackets, or else that of the present dimension. Also says whether `i`
    /// went into it.
    fn subscript(&mut self, name: &str, start: usize) -> Result<(f64, bool), SyntaxError> {
        if !self.accept("[") {
            let only: bool = self.context.dimension == 1;
            return Ok((if only { 1.0 } else { self.current(name, start)? }, true));
        }
        let (before, opening, outer) = (self.uses_of_index, self.at - 1, self.in_brackets);
        self.in_brackets = true;
        self.sum()?;
        self.in_brackets = outer;
        if !self.accept("]") {
            return fault(opening, Mistake::UnclosedBracket);
        }
        self.places.pop();
        match self.steps.pop() {
            Some(Step::Constant(number)) if number.fract() == 0.0 => {
                Ok((number, self.uses_of_index > before))
            }
            _ => {
                let found: String = format!("`{}`", excerpt(&self.text[opening + 1..self.at - 1]));
                fault(opening, Mistake::Expected { expected: "a whole number as the index", found })
            }
        }
    }

    fn position(&self, name: &str, number: f64, start: usize) -> Result<usize, SyntaxError> {
        let dimension: usize = self.context.dimension;
        if (1.0..=dimension as f64).contains(&number) {
            return Ok(number as usize - 1);
        }
        fault(start, Mistake::OutOfRange { name: excerpt(name), index: Number(number), dimension })
    }

    fn entry(
        &mut self,
        name: &str,
        list: &[Rounded],
        start: usize,
    ) -> Result<Rounded, SyntaxError> {
        let number: f64 = self.subscript(name, start)?.0;
        Ok(list[self.position(name, number, start)?])
    }

    /// A neighbour beyond the ends is zero.
    fn coordinate(
        &mut self,
        name: &str,
        number: Option<f64>,
        start: usize,
    ) -> Result<Step, SyntaxError> {
        if !self.context.coordinates {
            let reason: &str = "only a `formula` names coordinates; a `factor` has its own, `x`";
            return forbidden(name, (self.context.objection)(Step::X).unwrap_or(reason), start);
        }
        let (number, is_relative) =
            number.map_or_else(|| self.subscript(name, start), |number| Ok((number, false)))?;
        match self.position(name, number, start) {
            Err(_) if is_relative => Ok(Step::Constant(0.0)),
            mode => Ok(Step::Part(mode?)),
        }
    }

    /// Reads the argument once for each dimension.
    fn reduction(
        &mut self,
        name: &'static str,
        operation: Binary,
        start: usize,
    ) -> Result<(), SyntaxError> {
        if !self.accept("(") {
            return fault(start, Mistake::BareFunction { name: name.to_owned() });
        }
        let (body, outer, context) = (self.at, self.index, self.context);
        if !context.coordinates && (context.objection)(Step::X).is_none() {
            return forbidden(
                name,
                "it runs over all dimensions, as only a `formula` can; for two values use min or max",
                start,
            );
        }
        let (uses, in_brackets) = (self.uses_of_index, self.in_brackets);
        for index in 1..=context.dimension {
            (self.at, self.index, self.in_brackets) = (body, Some(index), true);
            self.sum()?;
            self.expanded += self.at - body + 1;
            if self.expanded > MAX_EXPANDED_BYTES {
                return fault(start, Mistake::TooLarge);
            }
            if self.peek() == Some(',') {
                return forbidden(
                    name,
                    "it takes one argument and runs over the dimensions; for two values use min or max",
                    start,
                );
            }
            self.close(body - 1)?;
            if index > 1 {
                self.emit_binary(operation, start)?;
            }
        }
        (self.index, self.uses_of_index, self.in_brackets) = (outer, uses, in_brackets);
        if name == "mean" {
            self.push(Step::Constant(context.dimension as f64), start)?;
            self.emit_binary(Binary::Divide, start)?;
        }
        Ok(())
    }

    #[cold]
    fn unknown(&mut self, name: &str, start: usize) -> Result<(), SyntaxError> {
        if ["nan", "inf", "infinity"].contains(&name.to_ascii_lowercase().as_str()) {
            return fault(start, Mistake::NotFinite { text: excerpt(name) });
        }
        let (kind, known) =
            if self.peek() == Some('(') { ("function", FUNCTIONS) } else { ("name", NAMES) };
        if let Some(table) = nearest_name(name, self.context.tables.keys().map(String::as_str))
            && kind == "function"
        {
            return fault(
                start,
                Mistake::UnknownTable { name: excerpt(name), nearest: excerpt(table) },
            );
        }
        let nearest = nearest_name(name, self.context.constants.keys().map(String::as_str));
        let (suggestion, name) = (Suggestion::new(name, known, SYNONYMS), excerpt(name));
        fault(
            start,
            match nearest {
                Some(constant) => Mistake::UnknownConstant { name, nearest: excerpt(constant) },
                None => Mistake::Unknown { kind, name, suggestion },
            },
        )
    }
}

fn forbidden<T>(name: &str, reason: &'static str, start: usize) -> Result<T, SyntaxError> {
    fault(start, Mistake::Forbidden { name: excerpt(name), reason })
}
