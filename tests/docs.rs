//! Every problem file, point file and `parabolt` command that the README and the manual show.

mod common;

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{Folder, Outcome, PROGRAM};

/// Runs end after two iterations, with status 3, and in one process.
const SHELL_FUNCTIONS: &str = r#"
parabolt() {
    case "$*" in
        *--max-iterations* | *--help*) "$0" "$@" ;;
        solve* | resume*) "$0" "$@" --max-iterations 2 ;;
        *) "$0" "$@"; return ;;
    esac || [ $? = 3 ]
}
mpirun() { shift 2; "$@"; }
"#;

/// What a fragment of a problem file lacks.
const HEAD: &str = "dimension = 3\nfinal_time = 1\n";
const TERM: &str = "[[initial]]\nfactor = 'sin(pi*x)'\n";

/// Something that a page shows, in the order of the page.
enum Exhibit {
    Problem(String),
    Points(String),
    Command(String),
}

fn exhibits(page: &str) -> Vec<Exhibit> {
    let mut found: Vec<Exhibit> = Vec::new();
    for (position, part) in page.replace("\\\n", " ").split("\n```").enumerate() {
        let (language, body) = part.split_once('\n').unwrap_or((part, ""));
        let commands: Vec<&str> = match language {
            _ if position % 2 == 0 => {
                // `parabolt result` is the mark of a result file.
                let is_command =
                    |code: &&str| code.starts_with("parabolt ") && *code != "parabolt result";
                part.split('`').filter(is_command).collect()
            }
            "sh" => body.lines().collect(),
            "console" => body.lines().filter_map(|line| line.strip_prefix("$ ")).collect(),
            "toml" => {
                found.push(Exhibit::Problem(body.to_owned()));
                continue;
            }
            "csv" => {
                found.push(Exhibit::Points(body.to_owned()));
                continue;
            }
            _ => continue,
        };
        for line in commands {
            let code: &str = line.split(" #").next().unwrap().trim();
            if code.split([' ', '(']).any(|word| word == "parabolt") {
                found.push(Exhibit::Command(code.replace('\n', " ").replace("SHELL", "bash")));
            }
        }
    }
    found
}

/// A folder with the files that pages take for granted: a problem in three dimensions, its result,
/// and points in its box.
fn stock() -> Folder {
    let folder = Folder::new();
    folder.write("stock.toml", format!("{HEAD}{TERM}"));
    folder.write("stock.csv", "x1,x2,x3\n0.5,0.25,0.75\n");
    folder.run("solve stock.toml -o stock.h5 --tolerance 0.1").exits(0);
    folder
}

fn run(exhibit: &Exhibit, folder: &Folder, stock: &Folder) -> Outcome {
    let command: String = match exhibit {
        Exhibit::Problem(text) => {
            let is_whole: bool = text.lines().any(|line| line.starts_with("dimension"));
            folder.write("shown.toml", format!("{}{text}", if is_whole { "" } else { HEAD }));
            "parabolt check shown.toml".to_owned()
        }
        Exhibit::Points(text) => {
            folder.write("shown.csv", text);
            folder.write("square.toml", "dimension = 2\nfinal_time = 1");
            "parabolt solve square.toml -o square.h5 --force && \
             parabolt eval square.h5 --points shown.csv"
                .to_owned()
        }
        // Running text names a command without its arguments.
        Exhibit::Command(code) if !code.contains(['.', '(']) => format!("{code} --help"),
        Exhibit::Command(code) => code.clone(),
    };
    let words: Vec<&str> = command.split_whitespace().collect();
    let is_output =
        |name: &str| words.windows(2).any(|pair| pair == ["-o", name] || pair == [">", name]);
    for name in words.iter().filter(|name| !name.contains('/') && !is_output(name)) {
        let source: PathBuf = stock.path(&format!("stock.{}", name.rsplit('.').next().unwrap()));
        if source.exists() && !folder.path(name).exists() {
            fs::copy(source, folder.path(name)).unwrap();
        }
    }
    let script = format!("{SHELL_FUNCTIONS}{command}");
    folder.start(Command::new("bash").args(["-c", &script, PROGRAM])).finish()
}

#[test]
fn all_that_the_pages_show_runs() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folders = ["docs", "docs/manual", "docs/proofs"].map(|folder| root.join(folder));
    let entries = folders.iter().flat_map(|folder| fs::read_dir(folder).unwrap());
    let manual = entries.map(|entry| entry.unwrap().path());
    let pages = manual.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let (stock, mut count, mut failures) = (stock(), 0, Vec::new());
    for page in pages.chain([root.join("README.md")]) {
        let folder = Folder::new();
        symlink(root.join("examples"), folder.path("examples")).unwrap();
        for exhibit in exhibits(&fs::read_to_string(&page).unwrap()) {
            let outcome: Outcome = run(&exhibit, &folder, &stock);
            let (Exhibit::Problem(text) | Exhibit::Points(text) | Exhibit::Command(text)) = exhibit;
            if outcome.status != Some(0) {
                failures.push(format!("{}:\n{text}\n{}", page.display(), outcome.stderr));
            }
            count += 1;
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(count > 40, "only {count} exhibits were found");
}
