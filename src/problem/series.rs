//! The values that `--set` gives to a constant: numbers, lists in brackets, and ranges.

use super::Problem;
use super::error::{Cause, ProblemError};
use super::expression::{Expression, Names, Origin, Scope};
use super::fields::MOST_CANCELLATION;
use super::limits::MAX_ROWS;
use super::text::split_outside_brackets;
use crate::formula::{Mistake, Rounded};
use crate::wording::{LIST_LENGTH, Number, abridged, excerpt, nearest_name};

/// By this share of one step, or by their rounding, a range's ends may miss a whole number of steps.
const STEP_SLACK: f64 = 1e-9;
/// A point of a range is taken for a decimal of this many digits if only rounding parts the two.
const TYPED_DIGITS: f64 = 14.0;

/// A constant, and the values that it takes in turn. Each is one number, or one to a dimension.
#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub values: Vec<Vec<f64>>,
    text: String,
}

impl Series {
    /// Reads texts like `strike=80:120:10`, `vol=0.2,0.3` or `spot=[100,95]`.
    pub fn read_all(
        texts: &[impl AsRef<str>],
        problem: &Problem,
    ) -> Result<Vec<Series>, ProblemError> {
        let mut all: Vec<Series> = Vec::new();
        for text in texts.iter().map(AsRef::as_ref) {
            let series: Series =
                Series::read(text, problem).map_err(|reason| refusal(text, reason))?;
            if all.iter().any(|earlier| earlier.name == series.name) {
                return Err(refusal(text, "this constant is set twice".to_owned()));
            }
            all.push(series);
        }
        Ok(all)
    }

    /// The name and the value, if there is just one.
    pub fn only(mut self) -> Result<(String, Vec<f64>), ProblemError> {
        if let count @ 2.. = self.values.len() {
            let reason: String = format!(
                "these are {count} values, which only `scan` takes; a list with one number to a \
                 dimension stands in square brackets"
            );
            return Err(refusal(&self.text, reason));
        }
        Ok((self.name, self.values.remove(0)))
    }

    fn read(text: &str, problem: &Problem) -> Result<Series, String> {
        let (name, items) = text.split_once('=').ok_or("write NAME=VALUE, such as strike=90")?;
        let (name, dimension) = (name.trim(), problem.dimension);
        problem.constants.get(name).ok_or_else(|| unknown(name, problem))?;
        let mut values: Vec<Vec<f64>> = Vec::new();
        for item in split_outside_brackets(items, ',') {
            let numbers = |parts: Vec<&str>| -> Result<Vec<f64>, String> {
                parts.into_iter().map(|part| number(part, problem)).collect()
            };
            if let Some(list) = item.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                let list: Vec<f64> = numbers(split_outside_brackets(list, ','))?;
                if list.len() != dimension {
                    let (what, expected, found) = ("number", dimension, list.len());
                    return Err(Cause::WrongLength { what, expected, found }.to_string());
                }
                values.push(list);
                continue;
            }
            match numbers(split_outside_brackets(item, ':'))?[..] {
                [value] => values.push(vec![value]),
                [start, end, step] => {
                    values.extend(range(start, end, step)?.map(|value| vec![value]))
                }
                _ => return Err("a range is START:END:STEP, such as 80:120:10".to_owned()),
            }
            if values.len() > MAX_ROWS {
                return Err(too_many(values.len() as f64));
            }
        }
        Ok(Series { name: name.to_owned(), values, text: excerpt(text) })
    }
}

fn refusal(text: &str, reason: String) -> ProblemError {
    Cause::BadSetting { text: excerpt(text), reason }.into()
}

fn unknown(name: &str, problem: &Problem) -> String {
    let known = || problem.constants.keys().map(String::as_str);
    let advice: String = match nearest_name(name, known()) {
        Some(nearest) => format!("did you mean `{}`?", excerpt(nearest)),
        None if known().next().is_none() => "define it under [constants]".to_owned(),
        None => format!("known are {}", abridged(&Vec::from_iter(known()).join(", "), LIST_LENGTH)),
    };
    format!("the problem has no constant `{}`; {advice}", excerpt(name))
}

fn too_many(count: f64) -> String {
    format!("{} values are more than a scan's limit of {MAX_ROWS}", Number(count.min(f64::MAX)))
}

/// A number, or an expression without the file's constants, which may be changing too.
fn number(text: &str, problem: &Problem) -> Result<f64, String> {
    let compile = |names: Names| {
        Expression::new(text, Scope::Constant, &names, Origin { key: String::new(), span: None })
    };
    let expression = compile(Names { dimension: problem.dimension, ..Names::default() });
    let expression: Expression = expression.map_err(|error| match compile(problem.names()) {
        Ok(_) => "a value cannot use the file's constants".to_owned(),
        Err(_) => error.into_cause().to_string(),
    })?;
    let (program, text) = (expression.program_as_written(), excerpt(text));
    let Rounded { value, error } = program.rounded();
    let cause: Cause = match () {
        () if !value.is_finite() || !error.is_finite() => Cause::NotFinite { text },
        () if !value.is_normal() && program.underflows() => Mistake::Underflow { text }.into(),
        () if error > MOST_CANCELLATION * value.abs().max(1.0) => {
            Mistake::Cancellation { error }.into()
        }
        () => return Ok(value),
    };
    Err(cause.to_string())
}

/// Even steps from `start` to `end`, either way and with both. They are the numbers that a user would
/// type, so 0.1:0.3:0.1 has 0.2 in its middle.
fn range(start: f64, end: f64, step: f64) -> Result<impl Iterator<Item = f64>, String> {
    if step == 0.0 {
        return Err("the step of a range must not be 0".to_owned());
    }
    let (steps, size) = (((end - start) / step).abs(), start.abs().max(end.abs()));
    let (count, rounding) = (steps.round(), 4.0 * f64::EPSILON * size);
    if count >= MAX_ROWS as f64 {
        return Err(too_many(count + 1.0));
    }
    if (steps - count).abs() > STEP_SLACK + rounding / step.abs() || (count == 0.0 && start != end)
    {
        let [start, end, step] = [start, end, step].map(Number);
        return Err(format!(
            "a range START:END:STEP holds both its ends, but steps of {step} from {start} miss {end}"
        ));
    }
    let decimals: usize = (TYPED_DIGITS - 1.0 - size.log10().floor()).clamp(0.0, 340.0) as usize;
    let inner = (1..count as usize).map(move |done| {
        let value: f64 = start + (end - start) * (done as f64 / count);
        let typed: f64 = format!("{value:.decimals$}").parse().unwrap_or(value);
        if (typed - value).abs() <= rounding { typed + 0.0 } else { value }
    });
    Ok([start].into_iter().chain(inner).chain((count > 0.0).then_some(end)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<Vec<f64>>, String> {
        let problem = "dimension = 2\nfinal_time = 1\nconstants = { strike = 1, spot = [1, 2] }";
        let all = Series::read_all(&[text], &Problem::from_toml(problem).unwrap());
        all.map(|mut all| all.remove(0).values).map_err(|error| error.to_string())
    }

    #[test]
    fn ranges_give_the_numbers_that_would_be_typed() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..500 {
            let (start, step, count) =
                (random.i64(-9999..9999), random.i64(1..999), random.i64(0..60));
            let (sign, exponent) = (if random.bool() { 1 } else { -1 }, random.i32(-12..4));
            let typed = |digits: i64| format!("{digits}e{exponent}");
            let point = |done: i64| typed(start + sign * done * step);
            let expected = (0..=count).map(|done| vec![point(done).parse::<f64>().unwrap()]);
            let text = format!("strike={}:{}:{}", point(0), point(count), typed(step));
            assert_eq!(read(&text), Ok(expected.collect()), "{text}");
        }
    }

    #[test]
    fn numbers_lists_and_ranges_mix() {
        assert_eq!(read(" strike = max(1, 2), 0:1:1/2 ").unwrap().concat(), [2.0, 0.0, 0.5, 1.0]);
        assert_eq!(read("spot=[1, 2],[3,1/d]"), Ok(vec![vec![1.0, 2.0], vec![3.0, 0.5]]));
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("strike", "NAME=VALUE"),
            ("strik=1", "did you mean `strike`?"),
            ("vol=1", "known are spot, strike"),
            ("strike=", "cannot set"),
            ("strike=2*spot[1]", "cannot use the file's constants"),
            ("strike=1/0", "not finite"),
            ("strike=1:2", "START:END:STEP"),
            ("strike=80:10:120", "miss 10"),
            ("strike=0:1:0", "must not be 0"),
            ("strike=0:1:1e-300", "limit of 200000"),
            ("strike=-1e308:1e308:1", "limit of 200000"),
            ("spot=[1,2,3]", "which makes 2"),
        ] {
            assert!(
                read(text).is_err_and(|error| error.contains(cause)),
                "{text}: {:?}",
                read(text)
            );
        }
    }
}
