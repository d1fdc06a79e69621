//! Parts of a model that take long to build.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use super::ModelError;

type Recipe<T> = dyn Fn() -> Result<T, ModelError> + Send + Sync;

/// A value that is built when it is first needed, and that clones share. So opening a result builds
/// only what is asked of it, and a run can be stopped and saved while it builds.
#[derive(Clone)]
pub struct Deferred<T> {
    built: Arc<OnceLock<Result<T, ModelError>>>,
    recipe: Arc<Recipe<T>>,
}

impl<T> Deferred<T> {
    pub fn new(recipe: impl Fn() -> Result<T, ModelError> + Send + Sync + 'static) -> Self {
        Self { built: Arc::default(), recipe: Arc::new(recipe) }
    }

    /// A build that is interrupted leaves nothing behind.
    pub fn get(&self) -> Result<&T, ModelError> {
        self.built.get_or_init(&*self.recipe).as_ref().map_err(ModelError::clone)
    }
}

impl<T: Clone + Send + Sync + 'static> From<T> for Deferred<T> {
    fn from(value: T) -> Self {
        Self::new(move || Ok(value.clone()))
    }
}

/// For the solver, whose first step is to build all that its model has put off.
impl<T> Deref for Deferred<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.get().expect("the model was completed before its use")
    }
}
