use super::*;
use crate::linalg::{Matrix, symmetric_eigenvalues};

const FULL: &str = r#"# Température
dimension = 2
final_time = "1/4"
domain = [["ln(80)", "ln(120)"], [-1, 0.5]]

[operator]
diffusion = [[4, 1], [1, 1]]
drift = [1, "-d"]
reaction = -3

[[initial]]
weight = 2
factor = ["max(exp(x) - 100, 0)", 1]

[[source]]
time = "sin(pi*t)^2"
factor = "i*x + t"

[solver]
absolute_tolerance = 1e-5
method = "richardson"
parameters = "theory"
groups = "band"
tree = "balanced"
"#;

pub fn with_body(dimension: usize, body: &str) -> Result<Problem, ProblemError> {
    Problem::from_toml(&format!("dimension = {dimension}\nfinal_time = 1\n{body}"))
}

/// `text` with a few characters dropped, inserted or repeated.
pub fn mutate(text: &str, random: &mut fastrand::Rng) -> String {
    let usual: Vec<char> =
        "0019..,,;;\t\n\r  \"'#=[](){}-+*/^exyitd_\\é−²\u{a0}\0".chars().collect();
    let mut characters: Vec<char> = text.chars().collect();
    for _ in 0..random.usize(1..5) {
        let start = random.usize(..=characters.len());
        let end = characters.len().min(start + random.usize(..6));
        let replacement = match random.usize(..6) {
            0 => vec![],
            1 => characters[start..end].repeat(random.usize(..9)),
            2 => vec![random.char(..)],
            _ => vec![usual[random.usize(..usual.len())]],
        };
        let end = if random.bool() { start } else { end };
        characters.splice(start..end, replacement);
    }
    characters.into_iter().collect()
}

/// Messages are one short line, whatever the input.
pub fn assert_tidy(error: &ProblemError) {
    let message = error.to_string();
    assert!(message.len() < 1_000 && !message.contains(char::is_control), "{message:?}");
}

fn constant(problem: &Problem) -> &ConstantCoefficients {
    let Coefficients::Constant(constant) = &problem.coefficients else { panic!("they vary") };
    constant
}

#[test]
fn every_key_is_read() {
    let problem = Problem::from_toml(FULL).unwrap();
    assert_eq!(
        (problem.dimension(), problem.final_time(), constant(&problem).reaction),
        (2, 0.25, -3.0)
    );
    assert_eq!(problem.domain, [(80f64.ln(), 120f64.ln()), (-1.0, 0.5)]);
    assert_eq!(constant(&problem).drift, [1.0, -2.0]);
    assert_eq!(problem.source[0].factors[1].value(3.0, 0.5), 6.5);
    assert_eq!(problem.initial[0].factors[1].value(3.0, 0.0), 1.0);
    assert_eq!(
        problem.to_string(),
        "dimension   2
final time  0.25
domain      [4.382026634673881, 4.787491742782046], [-1, 0.5]
diffusion   [4, 1]
            [1, 1]
            scaled to unit diagonal, eigenvalues from 5.000e-1 to 1.500e0
drift       1, -2
reaction    -3
walls       dirichlet in every dimension
initial     2 * product of
              i = 1: max(exp(x) - 100, 0)
              i = 2: 1
source      1 * (sin(pi*t)^2) * product over all dimensions of i*x + t
solver      tolerance 1e-5 (absolute), method richardson, parameters theory, groups band, tree balanced"
    );
    let json = serde_json::to_value(problem.description()).unwrap();
    assert_eq!(json["diffusion"][0][0], 4.0);
    assert_eq!(json["solver"]["tolerance"]["absolute"], 1e-5);
    assert_eq!(json["source"][0]["factor"], "i*x + t");
    let error = problem.source[0].factors[1].reject(Defect::Undefined { x: Some(0.5), t: None });
    assert_eq!(
        error.to_string(),
        "line 17, column 11, source[1].factor, dimension 2, in `i*x + t`: \
         the expression is undefined or not finite at x = 0.5"
    );
}

#[test]
fn defaults_fill_in_the_rest() {
    let problem = with_body(2, "domain = [0, 3]").unwrap();
    assert_eq!(problem.domain, [(0.0, 3.0); 2]);
    assert_eq!(
        [constant(&problem).diffusion.entry(1, 1), constant(&problem).diffusion.entry(0, 1)],
        [1.0, 0.0]
    );
    let Settings { tolerance, method, groups, tree, .. } = *problem.settings();
    assert_eq!((tolerance, method), (Tolerance::Relative(1e-3), Method::Auto));
    assert_eq!((groups, tree), (Groups::Auto, TreeShape::Linear));
    assert_eq!(Problem::from_toml(STARTER).unwrap().initial.len(), 1);
    assert_eq!("slab".parse(), Ok(Groups::Slab));
    assert!(Tolerance::Absolute(f64::NAN).validate().is_err());
}

#[test]
fn large_problems_print_briefly() {
    let list: Vec<usize> = (1..=4_096).collect();
    let body = format!(
        "operator = {{ drift = {list:?}, diffusion = {{ diagonal = 1, off_diagonal = 0.2 }} }}\n\
         [[initial]]\nfactor = {list:?}\n{}",
        "[[source]]\nfactor = 'sin(i*x)'\n".repeat(50)
    );
    assert!(with_body(4_096, &body).unwrap().to_string().len() < 2_000);
}

#[test]
fn spectra_enclose_the_eigenvalues() {
    for (size, spelling, bandwidth) in [
        (7, "{ diagonal = 2, adjacent = -0.9 }", 1),
        (7, "{ diagonal = 2, off_diagonal = 1.8 }", 6),
        (7, "{ diagonal = 2, off_diagonal = -0.3 }", 6),
        (1, "{ diagonal = 2, adjacent = 5 }", 0),
        (3, "[1, 2, 3]", 0),
        (3, "[[1e-20, 5e-11, 0], [5e-11, 1, 4], [0, 4, 100]]", 1),
    ] {
        let matrix =
            constant(&with_body(size, &format!("operator.diffusion = {spelling}")).unwrap())
                .diffusion
                .clone();
        let scaled = Matrix::from_shape_fn((size, size), |(i, j)| {
            matrix.entry(i, j) / (matrix.entry(i, i) * matrix.entry(j, j)).sqrt()
        });
        let values = symmetric_eigenvalues(scaled.view()).unwrap();
        let (low, high) = matrix.spectrum();
        for gap in [values[0] - low, high - values[size - 1]] {
            assert!((0.0..1e-12).contains(&gap), "{spelling}: {gap}");
        }
        assert_eq!(matrix.bandwidth(), bandwidth);
    }
}

#[test]
fn mistakes_are_named_with_their_place() {
    for (body, expected) in [
        ("domian = 1", "line 3, column 1: unknown key `domian`; did you mean `domain`?"),
        ("tolerance = 1", "belongs under [solver]"),
        ("[solver]\ndomain = 1", "at the top of the file"),
        ("[initial]\nfactor = 1", "line 3, column 1, initial: write [[initial]]"),
        ("[[initial]]\nweight = 1", "line 3, column 1, initial[1]: the key `factor` is missing"),
        ("[[initial]]\ntime = 1", "belongs under [[source]]"),
        ("[[initial]]\nfactor = 'x*t'", "line 4, column 13, initial[1].factor, in `x*t`: `t`"),
        ("[[initial]]\nfactor = [1, 2]", "which makes 3, but found 2"),
        ("[[initial]]\nfactor = x*(1-x)", "needs quotes"),
        ("[[initial]]\nfactor = “x”", "line 4, column 10"),
        ("[[initial]]\nfactor = “x”", "typographic quote"),
        ("[[source]]\nfactor = 1\ntime = 'i*t'", "`i` is not allowed"),
        ("domain = [1, 1]", "is empty"),
        ("domain = [[0, 1], [2, 1], [0, 1]]", "domain[2]: the interval [2, 1] is reversed"),
        ("domain = [0, 1, 2]", "a pair"),
        ("domain = [-1e308, 1e308]", "too long"),
        ("domain = [0, nan]", "`nan` is not a finite number"),
        ("domain = [inf, inf]", "empty"),
        ("operator.reaction = nan", "not a finite number"),
        ("operator.reaction = −1", "typographic minus"),
        ("operator.reaction = 0,5", "decimals with a point"),
        ("operator.reaction = .5", "digit on both sides"),
        ("operator.reaction = 'x'", "belongs to no dimension"),
        ("operator.reaction = true", "expected a number, found `true`"),
        ("operator.diffusion = [1, -1, 1]", "diffusion[2]: the diagonal"),
        ("operator.diffusion = [[1, 0, 0], [0, 1], [0, 0, 1]]", "diffusion[2]: expected one"),
        ("operator.diffusion = [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]", "not symmetric: row 1"),
        ("operator.diffusion = [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]", "least eigenvalue"),
        ("operator.diffusion = [[1, 1.1, 0], [1.1, 1, 0], [0, 0, 1]]", "outweighs"),
        ("operator.diffusion = { diagonal = 1, off_diagonal = -0.6 }", "least eigenvalue"),
        ("operator.diffusion = { diagonal = 1e-300, adjacent = 1e300 }", "not positive definite"),
        ("operator.diffusion = { diagonal = 1, adjacent = 0, off_diagonal = 0 }", "not both"),
        ("solver = { tolerance = 1, absolute_tolerance = 0 }", "must be positive"),
        ("quantity = { point = 0.5, time = [] }", "list of times is empty"),
        ("quantity = { point = 0.5, time = [0.5, 2] }", "the time 2 is outside"),
        ("quantity = { point = 0.5, name = \"a\\u0000\" }", "one line"),
        ("quantity = [{ point = 0.5, name = 'a' }, { weight = 1, name = 'a' }]", "named `a`"),
        ("quantity = [{ point = 0.5 }, { weight = 1, derivative = 1 }]", "quantity[2].derivative"),
        ("solver.tolerance = 0", "must be positive"),
        ("solver.method = 'swep'", "did you mean `sweep`?"),
        ("dimension = 3", "line 3"),
        (&"[[source]]\nfactor = 1\n".repeat(4_097), "limit of 4096"),
        (&format!("domain = {}", "[".repeat(100_000)), "line 3"),
    ] {
        let error = with_body(3, body).expect_err(body);
        assert!(error.to_string().contains(expected), "{expected}: {error}");
        assert_tidy(&error);
    }
    for dimension in ["0", "-1", "2.5", "16385", "99999999999999999999"] {
        let error = Problem::from_toml(&format!("dimension = {dimension}")).unwrap_err();
        assert!(error.to_string().contains("from 1 to"), "{error}");
    }
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("problem.toml");
    let (marked, windows) = (format!("\u{feff}{FULL}"), FULL.replace('\n', "\r\n"));
    let versions: [Vec<u8>; 4] = [
        marked.clone().into(),
        FULL.replace('\n', "\r").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for bytes in versions {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(Problem::from_file(&path).unwrap().text(), FULL);
    }
    std::fs::write(&path, Vec::from_iter(windows.chars().map(|character| character as u8)))
        .unwrap();
    let in_code_page: String = Problem::from_file(&path).unwrap().to_string();
    assert_eq!(in_code_page, Problem::from_toml(FULL).unwrap().to_string());
    let unmarked: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let wide: Vec<u8> = marked.chars().flat_map(|letter| u32::from(letter).to_le_bytes()).collect();
    for bytes in [unmarked, wide] {
        std::fs::write(&path, bytes).unwrap();
        assert!(Problem::from_file(&path).unwrap_err().to_string().contains("save it as UTF-8"));
    }
}

#[test]
fn places_far_into_a_file_count_lines_and_characters() {
    let text: String = format!("{}\n", "aé€".repeat(150)).repeat(5);
    let document = Document::new(None, &text);
    for (count, (offset, _)) in text.char_indices().enumerate() {
        let place = document.locate(offset);
        assert_eq!((place.line, place.column), (Some(count / 451 + 1), Some(count % 451 + 1)));
    }
    assert_eq!(document.locate(text.len()).line, Some(6));
}

/// Work that is quadratic in the file would take hours here.
#[test]
fn a_large_matrix_on_one_line_is_read() {
    let size: usize = 700;
    let entry = |distance: usize| ["1", "0.2", "0"][distance.min(2)];
    let row = |i: usize| Vec::from_iter((0..size).map(|j| entry(i.abs_diff(j)))).join(",");
    let rows: String = Vec::from_iter((0..size).map(row)).join("],[");
    let text = format!("dimension = {size}\nfinal_time = 1\noperator.diffusion = [[{rows}]]");
    let (least, most) = constant(&Problem::from_toml(&text).unwrap()).diffusion.spectrum();
    let radius: f64 = 0.4 * (std::f64::consts::PI / 701.0).cos();
    assert!((least - 1.0 + radius).abs() < 1e-9 && (most - 1.0 - radius).abs() < 1e-9);
}

#[test]
fn other_files_are_refused_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let [large, result, absent] = ["large", "result", "absent"].map(|n| folder.path().join(n));
    std::fs::File::create(&large).unwrap().set_len(MAX_PROBLEM_BYTES as u64 + 1).unwrap();
    std::fs::write(&result, b"\x89HDF\r\n\x1a\n\0\0\x08").unwrap();
    for (path, expected) in [
        (folder.path(), "folder"),
        (&large, "limit of 32 MiB"),
        (Path::new("/dev/zero"), "limit of 32 MiB"),
        (&result, "HDF5"),
        (&absent, "cannot read"),
    ] {
        let message = Problem::from_file(path).unwrap_err().to_string();
        assert!(message.starts_with(path.to_str().unwrap()) && message.contains(expected));
    }
}

#[test]
fn arbitrary_input_gives_a_problem_or_a_tidy_error() {
    let mut random = fastrand::Rng::with_seed(3);
    for round in 0..20_000 {
        let text = if round % 10 == 0 {
            let bytes: Vec<u8> = (0..random.usize(..40)).map(|_| random.u8(..)).collect();
            text::decode(&bytes).unwrap_or_default()
        } else {
            mutate(FULL, &mut random)
        };
        match Problem::from_toml(&text) {
            Ok(problem) => {
                assert_eq!(
                    Problem::from_toml(problem.text()).unwrap().to_string(),
                    problem.to_string()
                )
            }
            Err(error) => assert_tidy(&error),
        }
    }
}
