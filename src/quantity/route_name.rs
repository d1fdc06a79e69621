//! The routes as `check` and `docs/manual/routes.md` name them.

/// The way in which one number is enclosed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteName {
    Mean,
    Dates,
    Pointwise,
    Backward,
    Paths,
    Norm,
    Series,
    Wall,
    Kernel,
    Adjoint,
}

impl RouteName {
    pub fn word(self) -> &'static str {
        self.word_and_meaning().0
    }

    pub fn meaning(self) -> &'static str {
        self.word_and_meaning().1
    }

    fn word_and_meaning(self) -> (&'static str, &'static str) {
        match self {
            Self::Mean => ("mean", "a Gaussian mean of the data"),
            Self::Dates => ("dates", "Gaussian means from one date to the next"),
            Self::Pointwise => ("pointwise", "the solution's own bound at each point"),
            Self::Backward => ("backward", "the solution of a backward equation from the weight"),
            Self::Paths => ("paths", "an integral against the density of the paths from the point"),
            Self::Norm => ("norm", "the solution's bound times the size of the weight"),
            Self::Series => ("series", "a sine series, or the adjoint if that cancels"),
            Self::Wall => ("wall", "the value that the wall prescribes"),
            Self::Kernel => ("kernel", "the solution and an adjoint from a heat kernel"),
            Self::Adjoint => ("adjoint", "the solution and an adjoint from the weight"),
        }
    }
}
