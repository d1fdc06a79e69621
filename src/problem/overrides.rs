//! The flags of the command, and the keywords of Python, that change a problem.

use super::{
    Groups, Method, Parameters, Problem, ProblemError, Tolerances, TreeShape, parse_point,
};

/// What takes the place of a file's settings and quantities. The default changes nothing.
#[derive(Default)]
#[allow(missing_docs, reason = "each is the flag of its name")]
pub struct Overrides {
    pub tolerances: Option<Tolerances>,
    pub method: Option<Method>,
    pub parameters: Option<Parameters>,
    pub groups: Option<Groups>,
    pub tree: Option<TreeShape>,
    pub point: Option<String>,
    pub weight: Option<Vec<String>>,
    pub formula: Option<String>,
    pub derivative: Option<Vec<usize>>,
    pub time: Option<Vec<f64>>,
}

impl Overrides {
    /// Changes the problem.
    pub fn apply(&self, problem: &mut Problem) -> Result<(), ProblemError> {
        let settings = problem.settings_mut();
        settings.set_tolerances(self.tolerances.unwrap_or(settings.tolerances()));
        settings.tolerances().validate()?;
        let tunes_tensors =
            self.parameters.is_some() || self.groups.is_some() || self.tree.is_some();
        if tunes_tensors && settings.method == Method::Auto {
            settings.method = Method::Sweep;
        }
        settings.method = self.method.unwrap_or(settings.method);
        settings.parameters = self.parameters.unwrap_or(settings.parameters);
        settings.groups = self.groups.unwrap_or(settings.groups);
        settings.tree = self.tree.unwrap_or(settings.tree);
        if let Some(text) = &self.point {
            problem.move_point(parse_point(text, problem)?)?;
        } else if let Some(formula) = &self.formula {
            problem.ask_for_formula(formula)?;
        } else if let Some(weights) = &self.weight {
            problem.ask_for_integral(weights)?;
        }
        if let Some(dimensions) = &self.derivative {
            problem.ask_for_derivative(dimensions)?;
        }
        self.time.as_ref().map_or(Ok(()), |times| problem.ask_at_times(times))
    }
}
