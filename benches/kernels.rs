//! Times the hot kernels: `cargo bench --features benchmarks`. Throughput counts flops.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn kernels(criterion: &mut Criterion) {
    for mut kernel in parabolt::kernels::all() {
        let mut group = criterion.benchmark_group("kernels");
        if let Some(flops) = kernel.flops {
            group.throughput(Throughput::Elements(flops));
        }
        group.sample_size(20).bench_function(&kernel.name, |bencher| bencher.iter(&mut kernel.run));
        group.finish();
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
