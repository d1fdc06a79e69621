//! A problem as it was understood, in full, for programs.

use serde::Serialize;
use serde_json::{Value, json};

use super::describe::{common_factor, varying_lines, wall_texts};
use super::diffusion::Storage;
use super::{
    Coefficients, ConstantCoefficients, Diffusion, Event, Expression, Problem, Term, Wall,
};

impl Problem {
    /// Every key with its default filled in and its constant evaluated.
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

fn describe_event(Event { time, shift, multiply, add }: &Event) -> Value {
    json!({"time": time, "shift": shift, "multiply": multiply.text(), "add": add.text()})
}
