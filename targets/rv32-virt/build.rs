//! Links with the machine's script.

fn main() {
    let scripts = concat!(env!("CARGO_MANIFEST_DIR"), "/../../linker-scripts");
    println!("cargo::rerun-if-changed={scripts}");
    println!("cargo::rustc-link-search={scripts}");
    println!("cargo::rustc-link-arg=-Trv32-virt.x");
    println!("cargo::rustc-link-arg=--nmagic");
}
