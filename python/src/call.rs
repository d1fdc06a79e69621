//! Runs the library on a thread of its own, so that the caller's can serve Python's signal handlers.

use std::any::Any;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use parabolt::Stop;
use pyo3::prelude::*;

use crate::error::blame;
use crate::host::{self, BlasLoan};

/// How long a signal may wait for its handler.
const POLL: Duration = Duration::from_millis(50);
/// That of a program's main thread.
const STACK_BYTES: usize = 8 << 20;

/// The outcome of `work`, and the exception that stopped it, if a signal handler or `tick` raised one.
pub fn watched<T: Send>(
    py: Python,
    work: impl FnOnce() -> PyResult<T> + Send,
    mut tick: impl FnMut() -> PyResult<()>,
) -> PyResult<(PyResult<T>, Option<PyErr>)> {
    let (_loan, stop) = (BlasLoan::take(), &Stop::default());
    thread::scope(|scope| {
        let (alive, mut ended) = channel::<()>();
        let builder = thread::Builder::new().name("parabolt".to_owned()).stack_size(STACK_BYTES);
        let spawned = builder.spawn_scoped(scope, move || {
            let _alive = alive;
            stop.scope(work)
        });
        let worker =
            spawned.map_err(|error| blame(false, format!("cannot start a thread: {error}")))?;
        let mut raised: Option<PyErr> = None;
        loop {
            let ended = &mut ended;
            if py.detach(move || ended.recv_timeout(POLL)) != Err(RecvTimeoutError::Timeout) {
                break;
            }
            if let Err(error) = py.check_signals().and_then(|()| tick()) {
                stop.request();
                raised.get_or_insert(error);
            }
        }
        // A signal of the last moment must not make the caller lose the outcome.
        let raised: Option<PyErr> = raised.or(py.check_signals().err());
        Ok((worker.join().unwrap_or_else(|panic| Err(internal(&*panic))), raised))
    })
}

/// Work of this process alone, which is lost if it is stopped.
pub fn local<T: Send>(py: Python, work: impl FnOnce() -> PyResult<T> + Send) -> PyResult<T> {
    let (outcome, raised) = watched(py, work, || Ok(()))?;
    raised.map_or(outcome, Err)
}

/// The same for work of all ranks.
pub fn collective<T: Send>(py: Python, work: impl FnOnce() -> PyResult<T> + Send) -> PyResult<T> {
    host::join()?;
    local(py, work)
}

fn internal(panic: &(dyn Any + Send)) -> PyErr {
    let owned: Option<&str> = panic.downcast_ref::<String>().map(String::as_str);
    let message: &str = owned.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
    blame(false, format!("internal error, please report it: {message}"))
}
