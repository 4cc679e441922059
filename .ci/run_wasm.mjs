// Runs the `main` of a test built for wasm32-unknown-unknown, and gives it a way to print.
import { readFileSync } from "node:fs";

const print = (start, length) => {
  const bytes = new Uint8Array(instance.exports.memory.buffer, start, length);
  console.log(new TextDecoder().decode(bytes));
};
const module = new WebAssembly.Module(readFileSync(process.argv[2]));
const instance = new WebAssembly.Instance(module, { runner: { print } });
process.exitCode = instance.exports.main(0, 0);
