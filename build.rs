//! Lists the examples for `parabolt init`, and links BLAS and LAPACK.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    link_lapack();
    list_examples()
}

/// Writes each problem file's name and text as a Rust slice.
fn list_examples() -> io::Result<()> {
    println!("cargo::rerun-if-changed=examples");
    let entries = fs::read_dir("examples")?.map(|entry| Ok(entry?.path()));
    let mut paths: Vec<PathBuf> = entries.collect::<io::Result<_>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort_by_key(|path| path.with_extension(""));
    let mut list = String::new();
    for path in paths {
        list += &format!(
            "({:?}, {:?}),",
            path.file_stem().unwrap_or_default(),
            fs::read_to_string(&path)?
        );
    }
    fs::write(
        Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("examples.rs"),
        format!("&[{list}]"),
    )
}

/// OpenBLAS, or the libraries named in `PARABOLT_BLAS_LIBS`, unless a feature brings a provider.
fn link_lapack() {
    println!("cargo::rustc-check-cfg=cfg(openblas)");
    if cfg!(feature = "openblas") {
        println!("cargo::rustc-cfg=openblas");
    }
    if cfg!(any(feature = "openblas", feature = "netlib", feature = "intel-mkl")) {
        return;
    }
    for variable in ["PARABOLT_BLAS_LIBS", "PARABOLT_BLAS_DIR"] {
        println!("cargo::rerun-if-env-changed={variable}");
    }
    let directory: Option<String> = env::var("PARABOLT_BLAS_DIR").ok();
    let named: Option<String> = env::var("PARABOLT_BLAS_LIBS").ok();
    if let Some(directory) = &directory {
        println!("cargo::rustc-link-search=native={directory}");
        println!("cargo::rustc-link-arg=-Wl,-rpath,{directory}");
    }
    let libraries: &str = named.as_deref().unwrap_or("openblas");
    if libraries.contains("openblas") {
        println!("cargo::rustc-cfg=openblas");
    }
    if named.is_none() && directory.is_none() && pkg_config::probe_library("openblas").is_ok() {
        return;
    }
    for library in libraries.split([',', ' ']).filter(|name| !name.is_empty()) {
        println!("cargo::rustc-link-lib={library}");
    }
}
