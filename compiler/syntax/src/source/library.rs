//! The libraries in `lib/`, which come with the compiler.

pub struct Library {
    /// `NAME`, or `PREFIX/NAME` for the targets whose names start with `PREFIX`.
    pub path: &'static str,
    pub text: &'static str,
}

macro_rules! bundle {
    ($($path:literal),* $(,)?) => {
        &[
            Library { path: "conveniences", text: froth_runtime::stdlib::CONVENIENCES },
            Library { path: "reference", text: froth_runtime::stdlib::REFERENCE },
            $(Library { path: $path, text: include_str!(concat!("../../lib/", $path, ".froth")) }),*
        ]
    };
}

static ALL: &[Library] = bundle![
    "i2c",
    "i2c-prelude",
    "math",
    "servo",
    "spi",
    "uart",
    "at/watchdog-time",
    "atmega/adc",
    "atmega/i2c-port",
    "atmega/pwm",
    "atmega/pwm-prelude",
    "atmega/spi-port",
    "atmega/watchdog",
    "atmega2560/chip",
    "atmega2560/pwm-outputs",
    "atmega2560/uart-port",
    "atmega328p/chip",
    "atmega328p/pwm-outputs",
    "attiny85/adc",
    "attiny85/pwm",
    "attiny85/pwm-prelude",
    "attiny85/watchdog",
    "rp/adc",
    "rp/i2c-port",
    "rp/pwm",
    "rp/registers",
    "rp/spi-port",
    "rp/uart-port",
    "rp/watchdog",
    "rp2040/chip",
    "rp2040/pwm-prelude",
    "rp2350/chip",
    "rp2350/pwm-prelude",
];

impl Library {
    pub fn name(&self) -> &'static str {
        self.path.split_once('/').map_or(self.path, |(_, name)| name)
    }

    fn serves(&self, target: &str) -> bool {
        self.path.split_once('/').is_none_or(|(prefix, _)| target.starts_with(prefix))
    }

    pub fn all_for(target: &str) -> impl Iterator<Item = &'static Self> {
        ALL.iter().filter(|library| library.serves(target))
    }

    /// The version of a library that is most specific to the target.
    pub fn find(name: &str, target: &str) -> Option<&'static Self> {
        let versions = Self::all_for(target).filter(|library| library.name() == name);
        versions.max_by_key(|library| library.path.len())
    }

    /// The part that goes before the whole program, wherever the import stands. So no statement
    /// runs before what it redefines, and the program's own definitions replace it.
    pub fn prelude(&self, target: &str) -> Option<&'static Self> {
        Self::find(&format!("{}-prelude", self.name()), target)
    }

    pub fn exists_for_some_target(name: &str) -> bool {
        ALL.iter().any(|library| library.name() == name)
    }
}
