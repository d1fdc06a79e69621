//! Users' names stay text in every output, and mean the same in the files that come back.

use crate::common::Folder;

/// Its solution is `exp(-5 π² t) sin(π x1) sin(2π x2)`.
fn with_names(names: &str) -> Folder {
    let problem = "dimension = 2\nfinal_time = 0.01\ninitial = [{ factor = 'sin(i*pi*x)' }]";
    Folder::with_problem(&format!("{problem}\nconstants.k = 1\n{names}"))
}

#[test]
fn columns_of_points_go_by_the_problems_names() {
    let exact: f64 = (-0.05 * std::f64::consts::PI.powi(2)).exp();
    for (names, tables) in [
        ("['y', 'x']", ["y,x\n0.5,0.25", "x y\n0.25 0.5", "x2,x1\n0.25,0.5"]),
        ("['spot', 'vol']", ["Vol (%);Spot\n0,25;0,5", "# vol spot\n0.25 0.5", "spot,b\n0.5,0.25"]),
        ("['time', '-a b']", ["\"'-a b\",u,time\n0.25,7,0.5", "time,b\n0.5,0.25", "0.5,0.25"]),
    ] {
        let folder = with_names(&format!("names = {names}"));
        folder.run("solve p.toml -o r.h5").exits(0);
        for table in tables {
            folder.write("points.csv", table);
            let report = folder.run("eval r.h5 --points points.csv --json").exits(0).json();
            assert!((report["values"][0].as_f64().unwrap() - exact).abs() < 0.01, "{table}");
        }
        if names.contains("vol") {
            folder.write("points.csv", "vol,price\n0.25,0.5");
            folder.run("eval r.h5 --points points.csv").exits(2).says("`vol` is coordinate 2");
        }
    }
}

#[test]
fn names_stay_text_in_every_output() {
    let folder = with_names(
        r#"names = ["=x\u0304", "<b>&"]
        quantity = [{ name = "@a\u202e\"b", point = 0.3 }, { name = "value", point = 0.4 }, { point = 0.6 }]"#,
    );
    for command in ["check p.toml", "solve p.toml -o r\u{1b}.h5", "solve p.toml -o r\u{1b}.h5"] {
        let outcome = folder.run(command);
        let said: String = outcome.stdout + &outcome.stderr;
        assert!(said.contains("\\u{") && !said.contains(['\u{202e}', '\u{1b}']), "{said}");
    }
    let report = folder.run("info r\u{1b}.h5 --json").exits(0).json();
    let names = [0, 1, 2].map(|k| report["quantities"][k]["name"].as_str().unwrap());
    assert_eq!(names, ["@a\u{202e}\"b", "value", "value_2"]);
    let table: String = folder.run("scan p.toml --set k=1").exits(0).stdout;
    assert!(table.contains(",\"'@a\u{202e}\"\"b\","), "{table}");
    let [csv, svg] = ["s.csv", "s.svg"].map(|name| {
        folder.run(&format!("slice r\u{1b}.h5 --resolution 3 -o {name}")).exits(0);
        String::from_utf8(folder.read(name)).unwrap()
    });
    assert!(csv.starts_with("\"'=x\u{304}\",\"<b>&\",u"), "{csv}");
    assert!(svg.contains("=x\u{304}") && svg.contains("&lt;b&gt;&amp;"));
}

#[test]
fn a_name_in_a_code_page_is_refused() {
    let folder = Folder::new();
    folder.write("p.toml", b"dimension = 1\nfinal_time = 1\nnames = ['W\xe4rme']");
    folder.run("check p.toml").exits(2).says("save the file as UTF-8");
}
