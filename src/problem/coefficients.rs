//! Coefficients that are formulas in the coordinates and t, and the forms of the equation.

use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Scope};
use super::fields::Entry;
use super::keys::{STRUCTURE, require_at_most, require_keys};
use super::limits::{MAX_COEFFICIENTS, MAX_MATRIX_ROWS};
use super::matrix::{read_correlations, read_diffusion};
use super::{Diffusion, Form};
use crate::formula::{Formula, MAX_EXPANDED_BYTES, Mistake, Program, Step};

/// Mirrored entries of the diffusion are compared at so many points, to this share of their size.
const SYMMETRY_SAMPLES: usize = 8;
const SYMMETRY_TOLERANCE: f64 = 1e-10;

/// The spatial operator.
#[derive(Clone, Debug)]
pub enum Coefficients {
    Constant(ConstantCoefficients),
    Varying(Arc<VaryingCoefficients>),
}

/// Numbers, with a definite diffusion, in the divergence or the backward form.
#[derive(Clone, Debug)]
pub struct ConstantCoefficients {
    pub diffusion: Diffusion,
    pub drift: Vec<f64>,
    pub reaction: f64,
}

impl Coefficients {
    pub fn is_density(&self) -> bool {
        matches!(self, Coefficients::Varying(varying) if varying.form == Form::Forward)
    }

    pub(super) fn of_heat(dimension: usize) -> Coefficients {
        let diffusion = Diffusion::diagonal(vec![1.0; dimension]);
        Coefficients::Constant(ConstantCoefficients {
            diffusion,
            drift: vec![0.0; dimension],
            reaction: 0.0,
        })
    }
}

/// An operator that is not constant, has a singular diffusion, or is in the forward form.
#[derive(Clone, Debug)]
pub struct VaryingCoefficients {
    pub form: Form,
    /// The entries on and above the diagonal that are not plainly zero.
    pub diffusion: Vec<([usize; 2], Coefficient)>,
    /// Holds the eigenvalues of the correlation matrix, if the diffusion was given by volatilities.
    pub correlations: Option<(f64, f64)>,
    /// Empty if the key is absent, as is the reaction, which has one entry otherwise.
    pub drift: Vec<Coefficient>,
    pub reaction: Vec<Coefficient>,
}

/// A number times a product of formulas as the user wrote them.
#[derive(Clone, Debug)]
pub struct Coefficient {
    pub scale: f64,
    pub factors: Vec<Expression>,
}

impl VaryingCoefficients {
    pub fn all(&self) -> impl Iterator<Item = &Coefficient> {
        self.diffusion.iter().map(|(_, it)| it).chain(&self.drift).chain(&self.reaction)
    }

    /// Those of the adjoint in the `forward` or the `backward` form: the time is that of a `clock` that runs back, and the
    /// drift changes its sign.
    pub fn adjoint(&self, form: Form, clock: &Formula) -> Self {
        let reversed =
            |coefficient: &Coefficient, sign: f64| coefficient.replacing(Step::T, clock, sign);
        Self {
            form,
            diffusion: self
                .diffusion
                .iter()
                .map(|(place, it)| (*place, reversed(it, 1.0)))
                .collect(),
            correlations: self.correlations,
            drift: self.drift.iter().map(|component| reversed(component, -1.0)).collect(),
            reaction: self.reaction.iter().map(|rate| reversed(rate, 1.0)).collect(),
        }
    }

    pub fn uses_time(&self) -> bool {
        self.all().flat_map(|it| &it.factors).any(Expression::uses_t)
    }

    pub fn uses_coordinates(&self) -> bool {
        self.all().flat_map(|it| &it.factors).any(|factor| !factor.program().parts().is_empty())
    }
}

impl Coefficient {
    fn read(field: &Entry) -> Result<Self, ProblemError> {
        Ok(Self { scale: 1.0, factors: vec![field.formula(Scope::Source)?] })
    }

    /// With the time as the coordinate after the last.
    pub fn program(&self, dimension: usize) -> Program {
        let factors = self.factors.iter().map(Expression::program);
        let whole: Formula = factors.fold(self.scale.into(), |all: Formula, factor| all * factor);
        whole.replacing(Step::T, &Step::Part(dimension).into()).program()
    }

    /// The same with no operation carried out, so that its enclosures hold the exact values.
    pub fn program_as_typed(&self, dimension: usize) -> Program {
        let factors = self.factors.iter().map(Expression::program_as_written);
        let whole: Formula = factors.fold(self.scale.into(), |all: Formula, factor| all * factor);
        whole.replacing(Step::T, &Step::Part(dimension).into()).program()
    }

    /// With a formula in place of a variable, and times a `sign`.
    pub fn replacing(&self, variable: Step, by: &Formula, sign: f64) -> Self {
        let replaced = |factor: &Expression| match Formula::from(factor.program_as_written()) {
            formula if factor.program_as_written().steps().contains(&variable) => {
                factor.with_program(formula.replacing(variable, by).program())
            }
            _ => factor.clone(),
        };
        Self { scale: sign * self.scale, factors: self.factors.iter().map(replaced).collect() }
    }

    /// A part of that program, which messages name by the whole.
    pub fn part(&self, program: &Program) -> Self {
        let part: Expression = self.factors[0].with_program(Formula::from(program).program());
        Self { scale: 1.0, factors: vec![part] }
    }

    pub(super) fn is_zero(&self) -> bool {
        let is_zero = |factor: &Expression| factor.program().steps() == [Step::Constant(0.0)];
        self.scale == 0.0 || self.factors.iter().any(is_zero)
    }
}

/// `axes` are the sides of the box, and then the time interval.
pub fn read_operator(table: &Entry, axes: &[(f64, f64)]) -> Result<Coefficients, ProblemError> {
    let form: Form = table.read_or("form", Form::default(), Entry::choice)?;
    let is_constant = |key: &str| table.get(key).is_none_or(|field| !varies(&field));
    let read_matrix = || {
        table.read_or(
            "diffusion",
            Diffusion::diagonal(vec![1.0; table.dimension()]),
            read_diffusion,
        )
    };
    let matrix: Option<Diffusion> = match is_constant("diffusion").then(read_matrix) {
        Some(Err(error)) if error.is_singular() => None,
        found => found.transpose()?,
    };
    if form != Form::Forward
        && is_constant("drift")
        && is_constant("reaction")
        && let Some(matrix) = matrix
    {
        let read_drift = |drift: &Entry| drift.numbers("number", Entry::real);
        return Ok(Coefficients::Constant(ConstantCoefficients {
            diffusion: matrix,
            drift: table.read_or("drift", vec![0.0; table.dimension()], read_drift)?,
            reaction: table.read_or("reaction", 0.0, Entry::real)?,
        }));
    }
    let diffusion = match table.get("diffusion") {
        Some(field) => read_entries(&field, axes)?,
        None => {
            let one = Coefficient { scale: 1.0, factors: vec![table.compile("1", Scope::Time)?] };
            on_diagonal(vec![one; table.dimension()])
        }
    };
    let coefficients = VaryingCoefficients {
        form,
        correlations: table.read_or("diffusion", None, correlation_spectrum)?,
        diffusion: diffusion.into_iter().filter(|(_, entry)| !entry.is_zero()).collect(),
        drift: table.read_or("drift", Vec::new(), per_dimension)?,
        reaction: table
            .read_or("reaction", Vec::new(), |field| Ok(vec![Coefficient::read(field)?]))?,
    };
    Ok(Coefficients::Varying(coefficients.into()))
}

/// Whether a text in this value names a coordinate or the time, or may be meant to.
fn varies(field: &Entry) -> bool {
    if field.is_table() {
        return field.entries().is_ok_and(|mut entries| entries.any(|(_, entry)| varies(&entry)));
    }
    let is_constant = || field.in_dimension(1).expression(Scope::Constant).is_ok();
    field.items().any(|item| varies(&item)) || (field.text().is_some() && !is_constant())
}

fn per_dimension(field: &Entry) -> Result<Vec<Coefficient>, ProblemError> {
    if field.list_length().is_some() {
        return field.per_dimension("formula or number", Coefficient::read);
    }
    let (mut all, mut steps) = (Vec::new(), 0);
    for index in 1..=field.dimension() {
        let coefficient = Coefficient::read(&field.in_dimension(index))?;
        steps += coefficient.factors[0].program_as_written().steps().len();
        if steps + index * field.text().map_or(0, str::len) > MAX_EXPANDED_BYTES {
            return Err(field.error(Mistake::TooLarge.into()));
        }
        all.push(coefficient);
    }
    Ok(all)
}

fn correlation_spectrum(field: &Entry) -> Result<Option<(f64, f64)>, ProblemError> {
    let spectrum = |matrix: &Entry| Ok(read_correlations(matrix)?.spectrum());
    field.get("volatility").map(|_| field.read_or("correlation", (1.0, 1.0), spectrum)).transpose()
}

type Entries = Vec<([usize; 2], Coefficient)>;

fn on_diagonal(entries: Vec<Coefficient>) -> Entries {
    entries.into_iter().enumerate().map(|(i, entry)| ([i, i], entry)).collect()
}

fn read_entries(field: &Entry, axes: &[(f64, f64)]) -> Result<Entries, ProblemError> {
    let size: usize = field.dimension();
    let all_pairs = || -> Result<Vec<[usize; 2]>, ProblemError> {
        let what: &str = "entries of a diffusion, beside coefficients that vary,";
        require_at_most(field, what, size * (size + 1) / 2, MAX_COEFFICIENTS)?;
        Ok((0..size).flat_map(|i| (i + 1..size).map(move |j| [i, j])).collect())
    };
    if field.is_nested() {
        field.require_length("row")?;
        require_at_most(field, "rows of a full matrix", size, MAX_MATRIX_ROWS)?;
        let pairs: Vec<[usize; 2]> = all_pairs()?;
        let row = |(i, row): (usize, Entry)| -> Result<Vec<Coefficient>, ProblemError> {
            row.require_length("formula or number")?;
            let entry = |(j, item): (usize, Entry)| {
                Coefficient::read(&if i == j { item.in_dimension(i + 1) } else { item })
            };
            row.items().enumerate().map(entry).collect()
        };
        let rows: Vec<_> = field.items().enumerate().map(row).collect::<Result<_, _>>()?;
        if let Some([i, j]) = pairs.iter().find(|&&[i, j]| differ([&rows[i][j], &rows[j][i]], axes))
        {
            return Err(field.error(Cause::UnsymmetricFormulas { row: i + 1, column: j + 1 }));
        }
        let places = (0..size).map(|i| [i, i]).chain(pairs);
        return Ok(places.map(|[i, j]| ([i, j], rows[i][j].clone())).collect());
    }
    if !field.is_table() {
        return Ok(on_diagonal(per_dimension(field)?));
    }
    require_keys(field, STRUCTURE)?;
    if field.get("volatility").or(field.get("correlation")).is_some() {
        for key in ["diagonal", "adjacent", "off_diagonal"] {
            field.exclude("volatility", key)?;
        }
        let volatilities: Vec<Coefficient> = per_dimension(&field.require("volatility")?)?;
        let entry = |[i, j]: [usize; 2], correlation: f64| {
            let factors: Vec<Expression> =
                [i, j].map(|k| volatilities[k].factors[0].clone()).into();
            ([i, j], Coefficient { scale: 0.5 * correlation, factors })
        };
        let mut entries: Entries = (0..size).map(|i| entry([i, i], 1.0)).collect();
        if let Some(field) = field.get("correlation") {
            let (pairs, matrix) = (all_pairs()?, read_correlations(&field)?);
            entries
                .extend(pairs.into_iter().map(|pair| entry(pair, matrix.entry(pair[0], pair[1]))));
        }
        return Ok(entries);
    }
    field.exclude("adjacent", "off_diagonal")?;
    let mut entries: Entries = on_diagonal(per_dimension(&field.require("diagonal")?)?);
    if let Some(adjacent) = field.get("adjacent") {
        entries.extend((1..size).map(|j| [j - 1, j]).zip(per_dimension(&adjacent)?));
    } else if let Some(common) = field.get("off_diagonal") {
        let common: Coefficient = Coefficient::read(&common)?;
        entries.extend(all_pairs()?.into_iter().map(|pair| (pair, common.clone())));
    }
    Ok(entries)
}

/// This only catches slips: the entry above the diagonal is the one that counts.
fn differ(entries: [&Coefficient; 2], axes: &[(f64, f64)]) -> bool {
    let programs: [Program; 2] = entries.map(|entry| entry.program(axes.len() - 1));
    let mut random = fastrand::Rng::with_seed(0);
    programs[0] != programs[1]
        && (0..SYMMETRY_SAMPLES).any(|_| {
            let point: Vec<f64> = axes.iter().map(|&axis| point_on(axis, random.f64())).collect();
            let [a, b] = programs.each_ref().map(|program| program.at(&point));
            (a - b).abs() > SYMMETRY_TOLERANCE * a.abs().max(b.abs())
        })
}

/// Maps the unit interval onto a side, which may be infinite.
fn point_on((low, high): (f64, f64), share: f64) -> f64 {
    let odds: f64 = share / (1.0 - share);
    match (low.is_finite(), high.is_finite()) {
        (true, true) => low + (high - low) * share,
        (true, false) => low + odds,
        (false, true) => high - odds,
        (false, false) => odds.ln(),
    }
}
