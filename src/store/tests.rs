//! Round trips, and files that are damaged by accident or changed with care.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::seal::Seal;
use super::shared::SharedFile;
use super::{Claim, StoreCause};
use crate::cluster::World;
use crate::problem::{Problem, Tolerance};
use crate::run::{Options, Solver};
use crate::solution::{Iteration, Solution};

const PROBLEM: &str = r#"dimension = 3 # ξ ∈ (0, 1)
final_time = 0.5
[operator]
reaction = -2
[[initial]]
factor = "1e-150*x*(1-x)"
[solver]
tree = "balanced"
"#;

fn solved(groups: &str, iterations: usize) -> Solution {
    let mut problem = Problem::from_toml(PROBLEM).unwrap();
    problem.settings.groups = groups.parse().unwrap();
    problem.settings.tolerance = Tolerance::Relative(1e-6);
    let options =
        Options { max_iterations: Some(iterations), threads: Some(1), ..Options::default() };
    Solver::new(problem, &options).unwrap().run(|_| ()).unwrap()
}

fn saved(solution: &Solution) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("result.h5");
    solution.save(&path).unwrap();
    (folder, path)
}

fn writable(path: &Path) -> File {
    File::options().read(true).write(true).open(path).unwrap()
}

fn cause(path: &Path) -> Option<StoreCause> {
    Solution::open(path).err().map(|error| error.cause)
}

/// Changes a file through HDF5, and gives it a checksum that fits.
fn edit(path: &Path, change: impl FnOnce(&hdf5::File)) {
    change(&hdf5::File::open_rw(path).unwrap());
    let file = writable(path);
    let shared = SharedFile::join(World::get().unwrap(), Some((&file, path))).unwrap();
    Seal::of(&shared).unwrap().write(&file).unwrap();
}

#[test]
fn all_of_a_solution_comes_back() {
    for (groups, iterations) in [("single", 0), ("slab", 2), ("band", 1), ("knot", 1), ("index", 1)]
    {
        let mut before = solved(groups, iterations);
        before.stage_mut().unwrap().controls.insert("some control".to_owned(), f64::INFINITY);
        let (_folder, path) = saved(&before);
        let after = Solution::open(&path).unwrap();
        assert_eq!(
            (&after.problem().text(), after.problem().settings),
            (&before.problem().text(), before.problem().settings)
        );
        assert_eq!(
            (after.stage().unwrap().exponent, after.stage().unwrap().data_accuracy, after.status),
            (
                before.stage().unwrap().exponent,
                before.stage().unwrap().data_accuracy,
                before.status
            )
        );
        assert_eq!(
            (&after.stage().unwrap().history, &after.stage().unwrap().controls, &after.usage),
            (&before.stage().unwrap().history, &before.stage().unwrap().controls, &before.usage)
        );
        assert_eq!(
            (after.stage().unwrap().field.grouping, &after.stage().unwrap().field.count),
            (before.stage().unwrap().field.grouping, &before.stage().unwrap().field.count)
        );
        let listed = |solution: &Solution| -> Vec<_> {
            solution
                .stage()
                .unwrap()
                .history
                .iter()
                .map(|step| step.shapes.gather(World::get().unwrap()))
                .collect()
        };
        assert_eq!(listed(&after), listed(&before));
        for (key, group) in &before.stage().unwrap().field.groups {
            assert!(
                after.stage().unwrap().field.groups[key].times == group.times
                    && after.stage().unwrap().field.groups[key].tensor == group.tensor
            );
        }
    }
}

#[test]
fn a_run_that_was_stopped_before_its_first_bound_resumes() {
    let mut stopped = solved("slab", 0);
    // Earlier formats hold a zero function without a bound.
    stopped.stage_mut().unwrap().history[0] = Iteration::unknown();
    for stopped in [Solution::blank(stopped.problem().clone()), stopped] {
        let (_folder, path) = saved(&stopped);
        let options = Options { max_iterations: Some(1), ..Options::default() };
        let solver = Solver::resume(Solution::open(&path).unwrap(), None, &options).unwrap();
        assert!(solver.run(|_| ()).unwrap().history().eq(solved("slab", 1).history()));
    }
}

#[test]
fn any_changed_or_missing_byte_is_refused() {
    let (_folder, path) = saved(&solved("single", 1));
    let (bytes, file) = (fs::read(&path).unwrap(), writable(&path));
    let mut random = fastrand::Rng::with_seed(1);
    // The seal and the structures that lead to `version` come first.
    let places = || (0..1500).chain((1500..bytes.len()).step_by(97)).chain([bytes.len() - 1]);
    for place in places() {
        file.write_all_at(&[bytes[place] ^ random.u8(1..)], place as u64).unwrap();
        assert!(Solution::open(&path).is_err_and(|error| error.is_bad_input()), "byte {place}");
        file.write_all_at(&bytes[place..=place], place as u64).unwrap();
    }
    assert_eq!(cause(&path), None);
    file.write_all_at(&[0], bytes.len() as u64).unwrap();
    assert_eq!(cause(&path), Some(StoreCause::Checksum));
    for length in places().rev() {
        file.set_len(length as u64).unwrap();
        assert!(
            matches!(cause(&path), Some(StoreCause::Truncated { .. } | StoreCause::Foreign)),
            "{length} bytes"
        );
    }
}

#[test]
fn wrong_shapes_and_indices_are_refused_despite_their_checksum() {
    let (_folder, path) = saved(&solved("slab", 1));
    let good = fs::read(&path).unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    let names =
        "tree keys times time_offsets ranks label_counts labels label_offsets value_offsets";
    let names = names.split(' ').map(|name| format!("solution/{name}"));
    for name in names.chain(["history/group_offsets".to_owned(), "history/time_offsets".to_owned()])
    {
        for _ in 0..6 {
            fs::write(&path, &good).unwrap();
            edit(&path, |file| {
                let dataset = file.dataset(&name).unwrap();
                let mut values = dataset.read_raw::<u64>().unwrap();
                let place = random.usize(..values.len());
                // Another small label may be a valid one.
                let near = if name.ends_with("labels") { u64::MAX } else { values[place] + 1 };
                values[place] = [near, u64::MAX - 1, u64::MAX - (1 << 40)][random.usize(..3)];
                dataset.write_raw(&values).unwrap();
            });
            assert!(matches!(cause(&path), Some(StoreCause::Invalid { .. })), "{name}");
        }
    }
}

#[test]
fn missing_parts_and_unusable_numbers_are_named() {
    let (_folder, path) = saved(&solved("single", 1));
    let good = fs::read(&path).unwrap();
    let assert_named = |part: &str, change: &dyn Fn(&hdf5::File)| {
        fs::write(&path, &good).unwrap();
        edit(&path, change);
        assert_eq!(cause(&path), Some(StoreCause::invalid(part)));
    };
    for part in ["/solution/values", "/history/upper"] {
        assert_named(part, &|file| {
            file.dataset(part).unwrap().write_slice(&[f64::NAN], 0..1).unwrap()
        });
        assert_named(part, &|file| file.unlink(part).unwrap());
        assert_named(part, &|file| {
            file.unlink(part).unwrap();
            file.new_dataset::<f64>().shape(1 << 40).create(part).unwrap();
        });
    }
    for name in ["exponent", "time_level"] {
        assert_named(&format!("/solution/{name}"), &|file| {
            file.group("solution").unwrap().attr(name).unwrap().write_scalar(&i64::MAX).unwrap();
        });
    }
}

#[test]
fn a_file_opens_while_the_host_holds_it_through_the_same_hdf5() {
    let (_folder, path) = saved(&solved("single", 1));
    let held = hdf5::File::open(&path).unwrap();
    assert_eq!(cause(&path), None);
    assert!(held.group("solution").is_ok());
}

#[test]
fn a_hidden_file_is_no_more_open_than_the_result() {
    let (_folder, path) = saved(&solved("single", 0));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    for (wanted, is_set_aside) in [(0o600, false), (0o660, false), (0o440, true)] {
        fs::set_permissions(&path, fs::Permissions::from_mode(wanted)).unwrap();
        let mut claim = Claim::take(&path).unwrap();
        if is_set_aside {
            claim.set_aside().unwrap();
        }
        let staged = claim.stage().unwrap();
        assert_eq!(mode(&staged.path), wanted | 0o200);
        claim.commit(staged).unwrap();
        assert_eq!(mode(&path), wanted);
    }
}
