//! `wasm32-unknown-unknown`, where there are no threads and no clock, and a sleep would trap.
//!
//! It has its own `main`, since the usual harness cannot print there.

#[cfg(target_family = "wasm")]
mod checks;

fn main() {
    #[cfg(target_family = "wasm")]
    checks::run_all();
    #[cfg(not(target_family = "wasm"))]
    eprintln!("run this through `.ci/cross wasm`");
}
