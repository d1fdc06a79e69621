//! Makes the extension remember `PARABOLT_BLAS_DIR`, as the program does.

fn main() {
    println!("cargo::rerun-if-env-changed=PARABOLT_BLAS_DIR");
    if let Ok(directory) = std::env::var("PARABOLT_BLAS_DIR") {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{directory}");
    }
}
