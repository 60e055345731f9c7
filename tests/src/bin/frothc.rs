fn main() -> std::process::ExitCode {
    frothc::cli::main()
}
