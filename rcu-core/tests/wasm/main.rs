//! WebAssembly without threads: `wasm32-wasip1`, and `wasm32-unknown-unknown`, which has no clock
//! either, and where a sleep would trap.
//!
//! It has its own `main`, since the usual harness cannot print there.

#[cfg(target_family = "wasm")]
mod checks;

fn main() {
    #[cfg(target_family = "wasm")]
    checks::run_all();
    #[cfg(not(target_family = "wasm"))]
    eprintln!("run this through `.ci/cross wasm wasip1`");
}
