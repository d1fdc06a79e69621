//! A point on a Dirichlet wall, where the unknown vanishes.

use super::{Enclosed, Question, Route, RouteName};
use crate::number::Ball;
use crate::spacetime::{Fault, Team};

pub struct OnWall;

impl OnWall {
    pub fn new(question: Question) -> Option<OnWall> {
        let mut coordinates = question.point()?.iter().enumerate();
        coordinates
            .any(|(mode, &x)| question.problem.is_on_dirichlet_wall(mode, x))
            .then_some(OnWall)
    }
}

impl Route for OnWall {
    fn name(&self) -> RouteName {
        RouteName::Wall
    }

    fn enclose(&self, _: &Team, known: Ball) -> Result<Enclosed, Fault> {
        Ok(Enclosed::new(known, None))
    }
}
