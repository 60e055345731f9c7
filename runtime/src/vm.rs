//! The machine.

pub struct Vm<B> {
    pub board: B,
}
