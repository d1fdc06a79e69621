//! Links the system's BLAS and LAPACK: OpenBLAS, or the libraries named in `PARABOLT_BLAS_LIBS`.

use std::env;

fn main() {
    println!("cargo::rustc-check-cfg=cfg(openblas)");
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
