//! Every problem file, point file and `parabolt` command that the README and the manual show, and
//! every link to them and between them.

mod common;

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{Folder, Outcome, PROGRAM};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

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

/// All below a folder, but for hidden ones and what builds leave.
fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_string_lossy();
        !name.starts_with('.') && name != "__pycache__"
    };
    let within = |path: PathBuf| if path.is_dir() { files(&path) } else { vec![path] };
    paths.filter(is_ours).flat_map(within).collect()
}

fn is_page(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}

/// The lines of a page that are outside its fenced blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("\n```").step_by(2).flat_map(str::lines)
}

/// Those of its headings, as GitHub spells them, and those that are set by hand.
fn anchors(page: &str) -> Vec<String> {
    let spelt = |heading: &str| {
        let words: String = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    let by_hand = page.split("<a id=\"").skip(1).filter_map(|rest| rest.split('"').next());
    let headings = prose(page).filter(|line| line.starts_with('#'));
    headings.map(spelt).chain(by_hand.map(str::to_owned)).collect()
}

/// Whether a link from a file leads to a file, and to an anchor in it if it names one.
fn leads_somewhere(from: &Path, link: &str) -> bool {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target: PathBuf = if path.is_empty() { from.to_owned() } else { from.with_file_name(path) };
    let has_anchor = |page: String| anchors(&page).iter().any(|known| known == anchor);
    if anchor.is_empty() {
        target.exists()
    } else {
        fs::read_to_string(target).is_ok_and(has_anchor)
    }
}

#[test]
fn all_links_and_all_pages_that_the_code_names_exist() {
    let readme: PathBuf = Path::new(ROOT).join("README.md");
    let folders = ["benches", "docs", "examples", "jobs", "python", "scripts", "src", "tests"];
    let all = folders.iter().flat_map(|folder| files(&readme.with_file_name(folder)));
    let (mut count, mut broken) = (0, Vec::new());
    for file in all.chain([readme.clone(), readme.with_file_name("CHANGELOG.md")]) {
        let Ok(text) = fs::read_to_string(&file) else { continue };
        let (from, links): (&Path, Vec<&str>) = if is_page(&file) {
            let targets = prose(&text).flat_map(|line| line.split("](").skip(1));
            let targets = targets.filter_map(|rest| rest.split(')').next());
            (&file, targets.filter(|target| !target.contains("://")).collect())
        } else {
            let words =
                text.split(|letter: char| !letter.is_alphanumeric() && !"/.-#".contains(letter));
            let pages = words.filter(|word| word.starts_with("docs/") && word.contains(".md"));
            (&readme, pages.map(|word| word.trim_end_matches('.')).collect())
        };
        count += links.len();
        let dead = links.into_iter().filter(|link| !leads_somewhere(from, link));
        broken.extend(dead.map(|link| format!("{}: {link}", file.display())));
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
    assert!(count > 200, "only {count} links were found");
}

#[test]
fn all_that_the_pages_show_runs() {
    let root = Path::new(ROOT);
    let pages = files(&root.join("docs")).into_iter().filter(|path| is_page(path));
    let (stock, mut count, mut failures) = (stock(), 0, Vec::new());
    for page in pages.chain(["README.md", "examples/README.md"].map(|name| root.join(name))) {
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
