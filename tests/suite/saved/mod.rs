//! Nothing that was saved or typed is lost, whatever happens to the board afterwards.

mod boot_script;
mod compaction;
mod life_cycles;
mod patches;
mod released;
mod restoring;
mod source;
