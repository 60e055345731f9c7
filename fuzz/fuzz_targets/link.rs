#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| frothc_tests::fuzz::link(data));
