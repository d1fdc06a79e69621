//! However a problem is scaled or spelt, its interval holds the right value, or it is refused.

mod common;

use std::f64::consts::PI;

use common::{Folder, swept};
use fastrand::Rng;
use parabolt::{Options, Problem, Solver, Status};

/// The status, the value and its proved bound, or the message of a refusal.
fn outcome(text: &str) -> Result<(Status, f64, f64), String> {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(12));
    let problem = Problem::from_toml(&swept(text)).map_err(|error| error.to_string())?;
    let run = Solver::new(problem, &options).and_then(|solver| solver.run(|_| {}));
    let solution = run.map_err(|error| {
        assert!(error.is_bad_input(), "{text}: {error}");
        error.to_string()
    })?;
    let summary = solution.summary();
    assert!(summary.proved, "{text}");
    let [value, bound] = [summary.value, summary.value_error_bound].map(|x| x.unwrap().to_f64());
    Ok((solution.status(), value, bound))
}

/// Whether the run converged; in any case its interval must hold the `right` value.
#[track_caller]
fn holds(text: &str, right: f64) -> bool {
    let (status, value, bound) = outcome(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
    assert!(
        (value - right).abs() <= bound + 1e-10 * right.abs(),
        "{text}\n{value:e} ± {bound:e}, not {right:e}"
    );
    status == Status::Converged
}

#[track_caller]
fn assert_refused(text: &str, words: &str) {
    let message = outcome(text).expect_err(text);
    assert!(message.contains(words), "{text}\n{message}");
}

fn rod(final_time: f64, value: &str, rest: &str) -> String {
    format!(
        "dimension = 1\nfinal_time = {final_time:e}\n[boundary]\nvalue = '{value}'\n[quantity]\nweight = '1'\n{rest}"
    )
}

#[test]
fn constants_may_leave_the_range_of_doubles_on_the_way() {
    let sines = |term: &str| {
        format!("dimension = 4\nfinal_time = 0.01\n[quantity]\npoint = 0.5\n[[initial]]\n{term}")
    };
    let centre = (-0.04 * PI * PI).exp();
    for term in [
        "weight = 1e-200\nformula = '1e-200*prod(1e100*sin(pi*x))'",
        "weight = '1e-200*1e-200'\nfactor = '1e100*sin(pi*x)'",
        "weight = 'exp(-1000)'\nfactor = 'exp(250)*sin(pi*x)'",
        "weight = 'exp(-1000) + 0'\nfactor = 'exp(250)*sin(pi*x)'",
        "formula = '(2*pi)^-500*prod((2*pi)^125*sin(pi*x))'",
        "formula = '(exp(-1200) + 0)*prod(exp(300)*sin(pi*x))'",
        "weight = 1e300\nformula = '1e300*prod(1e-150*sin(pi*x))'",
    ] {
        assert!(holds(&sines(term), centre), "{term}");
    }
    for term in ["weight = 1e-400", "weight = '1e-323'", "weight = 1e-323"] {
        assert_refused(&sines(&format!("{term}\nfactor = '1e100*sin(pi*x)'")), "too small");
    }
    assert_refused(&sines("factor = '1e-310*1e300*sin(pi*x)'"), "too small");
    assert_refused(&sines("factor = 'x'\n[operator]\nreaction = '1e-200*1e-200'"), "too small");

    // The uniform density, whose links' sizes multiply to 1e-330.
    let chain = "dimension = 33\nfinal_time = 1e18\ndomain = [0, 1e10]\n[boundary]\nkind = 'neumann'\n[[initial]]\n\
                 formula = 'prod((sin(x*x[i+1]/1e20)^2 + cos(x*x[i+1]/1e20)^2)/1e10)'\n[quantity]\nweight = '1'";
    assert!(holds(chain, 1.0));

    // A steady line, for which the lift's source is 2e-340.
    let line = "[operator]\ndiffusion = 1e-170\n[[initial]]\nweight = 1e-170\nfactor = 'x'";
    assert!(holds(&rod(1e170, "1e-170*x1^2", line), 5e-171));
}

/// The integral over an insulated unit rod at t = 1.
fn insulated(rest: &str) -> String {
    format!(
        "dimension = 1\nfinal_time = 1\nboundary.kind = 'neumann'\nquantity.weight = '1'\n{rest}"
    )
}

#[test]
fn a_number_survives_the_ends_of_the_doubles_and_a_name() {
    for reaction in
        ["1e-200*1e-200*1e200*1e200", "1e-160*1e-160*1e160*1e160", "A*exp(-E)*exp(E - ln(A))"]
    {
        let rest = format!(
            "constants = {{ A = 1e300, E = 760 }}\noperator.reaction = '{reaction}'\n\
             initial = [{{ factor = 1 }}]\nsolver.tolerance = 1e-6"
        );
        assert!(holds(&insulated(&rest), (-1f64).exp()), "{reaction}");
    }
    let overflowing = outcome(&insulated("initial = [{ factor = '1 + 800/ln(1 + exp(800*i))' }]"));
    assert!(
        overflowing.is_err()
            || overflowing.is_ok_and(|(_, value, bound)| (value - 2.0).abs() <= bound)
    );

    let named = "constants = { k = 1e-13, a = '(1 - exp(-k))/k', b = '1 - erf(6)' }\n";
    holds(
        &insulated(&format!("{named}initial = [{{ factor = 'a' }}]\nsolver.tolerance = 1e-6")),
        1.0,
    );
    holds(
        &insulated(&format!("{named}initial = [{{ weight = 'b', factor = 1 }}]")),
        2.1519736712498913e-17,
    );
    assert_refused(&insulated(&format!("{named}operator.reaction = 'a'")), "digits cancel");
    let balanced =
        "constants.net = '0.2^2/2 - 0.02'\noperator.reaction = 'net'\ninitial = [{ factor = 1 }]";
    assert!(holds(&insulated(balanced), 1.0));
}

#[test]
fn mass_far_beyond_open_walls_counts() {
    let with = |tail: &str| {
        format!(
            "dimension = 1\nfinal_time = 0.1\ndomain = [-9, 9]\nboundary.kind = 'open'\noperator.form = 'forward'\n\
             quantity.weight = '1'\ninitial = [{{ factor = 'exp(-x^2)/sqrt(pi)' }}, {{ factor = '{tail}' }}]"
        )
    };
    holds(&with("1e-6*(1 + x^2)^-0.501"), 1.0010014);
    holds(&with("exp(-(x - 1e14)^2)"), 1.0 + PI.sqrt());
    assert_refused(&with("1e-20"), "die away");
}

#[test]
fn printed_digits_lie_within_the_printed_bound() {
    let folder = Folder::with_problem(
        "dimension = 1\nfinal_time = 1\nboundary.value = '4/3'\ninitial = [{ formula = '4/3' }]",
    );
    folder.run("solve p.toml -o r.h5").exits(0);
    let table = folder.run("integrate r.h5").exits(0).stdout;
    let row = table.lines().nth(1).unwrap().split_whitespace();
    let row: Vec<f64> = row.map(|word| word.parse().unwrap()).collect();
    assert!((row[1] - 4.0 / 3.0).abs() <= row[2] && row[2] < 1e-11, "{table}");
}

#[test]
fn what_cancels_on_a_wall_or_at_a_time_keeps_its_error() {
    // With the value t on both walls, the mean at t = 1 is 1 - 1/12 + 8 e^(-π²) / π⁴ up to 1e-40.
    let ramp = 1.0 - 1.0 / 12.0 + 8.0 * (-PI * PI).exp() / PI.powi(4);
    let fine = "[solver]\ntolerance = 1e-6";
    holds(&rod(1.0, "(1 - exp(-1e-13*t))/1e-13", fine), ramp);
    holds(&rod(1.0, "t*(1 - exp(-1e-13))/1e-13", fine), ramp);
    assert!(holds(&rod(1.0, "-expm1(-1e-13*t)/1e-13", fine), ramp));
    assert!(holds(&rod(1.0, "log1p(1e-13*t)/1e-13", fine), ramp));

    // By Duhamel's formula for two half-lines, in 30 digits.
    let early = 1.323_383_564_2e-18;
    holds(&rod(0.007, "1 - erf(1/(2*sqrt(t + 1e-4)))", ""), early);
    assert!(holds(&rod(0.007, "erfc(1/(2*sqrt(t + 1e-4)))", ""), early));

    // What flows in through one wall stays.
    let heated = |flux: &str| {
        format!(
            "dimension = 1\nfinal_time = 1\n[boundary]\nkind = 'neumann'\nflux = [[0, '{flux}']]\n[quantity]\nweight = '1'"
        )
    };
    holds(&heated("(1 - exp(-1e-14*x1))/1e-14"), 1.0);
    holds(&heated("1 - erf(6*x1)"), 2.151_973_671_249_891e-17);
    assert!(holds(&heated("erfc(6*x1)"), 2.151_973_671_249_891e-17));
}

#[test]
fn a_jump_is_refused_however_it_is_spelt() {
    for jump in [
        "max(min(1/(U), 1), -1)",
        "erf(1/(U))",
        "tanh(1/(-(U)))",
        "(U)/sqrt((U)^2)",
        "1/(1 + exp(1/(U)))",
        "tanh(tan(pi*(U + 0.5)))",
        "erf((U)^-3)",
    ] {
        for place in ["t - 0.5", "t - 0.3", "x1 - 0.3", "t - x1"] {
            assert_refused(&rod(1.0, &jump.replace('U', place), ""), "smooth");
        }
        for coefficient in ["diffusion", "drift"] {
            let text = format!(
                "[operator]\n{coefficient} = '2 + {}'\n[[initial]]\nfactor = 'x'",
                jump.replace('U', "x - 0.5")
            );
            assert_refused(&rod(1.0, "0", &text), coefficient);
        }
    }
    // A pole that can be seen to do no harm, and one that only coarse intervals meet.
    for value in ["exp(-1/t)", "1/(t^2 - t + 1)"] {
        assert!(Problem::from_toml(&rod(1.0, value, "")).is_ok(), "{value}");
    }
}

#[test]
fn a_stored_problem_that_is_now_refused_opens_without_a_proof() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-2-hidden-jump.h5"));
    assert_eq!(folder.run("info r.h5 --json").exits(0).json()["proved"], false);
    assert_eq!(folder.run("integrate r.h5 --json").exits(0).json()["proved"], false);
}

#[test]
fn a_value_may_vary_in_time_along_a_periodic_dimension() {
    let strip = |value: &str| {
        format!(
            "dimension = 2\nfinal_time = 1\n[boundary]\nkind = ['dirichlet', 'periodic']\nvalue = '{value}'\n[quantity]\nweight = '1'"
        )
    };
    let ramp = 1.0 - 1.0 / 12.0 + 8.0 * (-PI * PI).exp() / PI.powi(4);
    assert!(holds(&strip("t*(1 + 0.5*sin(2*pi*x2))"), ramp));
    assert!(holds(&strip("t + t*cos(2*pi*(x2 - t))"), ramp));
    assert_refused(&strip("t*sin(3*x2)"), "periodic");
    assert_refused(&strip("sin(2*pi*x2*t)"), "periodic");
}

/// Powers of ten within 1e±300 whose product is `10^total`.
fn split(random: &mut Rng, total: i32, count: usize) -> Vec<i32> {
    loop {
        let mut parts: Vec<i32> = (1..count).map(|_| random.i32(-300..=300)).collect();
        parts.push(total - parts.iter().sum::<i32>());
        if parts.iter().all(|part| part.abs() <= 300) {
            return parts;
        }
    }
}

/// On the unit box and time, `u = (1 + t) Π sin(π x)` with the diffusion 0.1 and the reaction 0.5.
/// Returns one way to state that, and the number that it asks for.
fn restated(random: &mut Rng) -> (String, f64) {
    let dimension = random.usize(1..=3);
    let (length, time) = (2f64.powi(random.i32(-200..200)), 2f64.powi(random.i32(-200..200)));
    let start = length * f64::from(random.i32(-400..400));
    let unit = |x: &str| format!("(({x} - ({start:e}))/{length:e})");
    let sine = |random: &mut Rng, x: &str| {
        let spellings = [
            "sin(pi*U)",
            "cos(pi*(U - 0.5))",
            "2*sin(pi*U/2)*cos(pi*U/2)",
            "expm1(log1p(sin(pi*U)))",
            "((1e4 + sin(pi*U)) - 1e4)",
            "sin(pi*U)*(erf(U) + erfc(U))",
        ];
        random.choice(spellings).unwrap().replace('U', &unit(x))
    };
    let size = random.i32(-100..100);
    let term = |random: &mut Rng, number: f64| {
        let powers = split(random, size, dimension + 2);
        let (weight, factors) = (
            format!("weight = '1e{}*1e{}*{number:e}'", powers[0].min(0), powers[0].max(0) - 80),
            &powers[2..],
        );
        let mut factor = |k: usize, x: &str| format!("1e{}*{}", factors[k], sine(random, x));
        if size % 2 == 0 {
            let list: Vec<String> = (0..dimension).map(|k| factor(k, "x")).collect();
            let weight = format!("weight = '1e{}*1e{}*{number:e}'", powers[0], powers[1]);
            format!("{weight}\nfactor = {list:?}")
        } else {
            let list: Vec<String> = (0..dimension)
                .map(|k| format!("({})", factor(k, &format!("x{}", k + 1))))
                .collect();
            format!("{weight}\nformula = '{}*1e{}*1e80'", list.join("*"), powers[1])
        }
    };
    let rate = 0.1 * PI * PI * dimension as f64 + 0.5;
    let reaction = match random.usize(..3) {
        0 => format!("'{:e}*exp(300 + {u})*exp(-{u} - 300)'", 0.5 / time, u = unit("x1")),
        _ => format!("{:e}", 0.5 / time),
    };
    let (quantity, share) = match reaction.starts_with('\'') || random.bool() {
        true => (format!("weight = '1/{length:e}'"), (2.0 / PI).powi(dimension as i32)),
        false => (format!("point = {:e}", start + 0.5 * length), 1.0),
    };
    let text = format!(
        "dimension = {dimension}\nfinal_time = {time:e}\ndomain = [{start:e}, {:e}]\n[operator]\ndiffusion = {:e}\n\
         reaction = {reaction}\n[[initial]]\n{}\n[[source]]\ntime = '1 + {rate}*(1 + t/{time:e})'\n{}\n[quantity]\n{quantity}",
        start + length,
        0.1 * length * length / time,
        term(random, 1.0),
        term(random, 1.0 / time),
    );
    (text, 2.0 * share * 10f64.powi(size))
}

#[test]
fn one_problem_stated_in_many_ways_has_one_answer() {
    let mut random = Rng::with_seed(19);
    let mut converged = 0;
    for _ in 0..80 {
        let (text, right) = restated(&mut random);
        if let Ok((status, value, bound)) = outcome(&text) {
            assert!(
                (value - right).abs() <= bound + 1e-12 * right,
                "{text}\n{value:e} ± {bound:e}, not {right:e}"
            );
            converged += usize::from(status == Status::Converged);
        }
    }
    assert!(converged >= 55, "{converged}");
}
