fn main() {
    // froth-pico supplies the script.
    println!("cargo::rustc-link-arg=-Tfroth.x");
    println!("cargo::rustc-link-arg=--nmagic");

    println!("cargo::rerun-if-changed=src/median.c");
    cc::Build::new().file("src/median.c").flag("-ffreestanding").compile("median");
}
