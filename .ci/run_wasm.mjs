// Runs a test built for WebAssembly: as a WASI program if it is one, or else with a way to print.
import { readFileSync } from "node:fs";
import { WASI } from "node:wasi";

const print = (start, length) => {
  const bytes = new Uint8Array(instance.exports.memory.buffer, start, length);
  console.log(new TextDecoder().decode(bytes));
};
const wasi = new WASI({ version: "preview1", returnOnExit: true });
const module = new WebAssembly.Module(readFileSync(process.argv[2]));
const imports = { runner: { print }, wasi_snapshot_preview1: wasi.wasiImport };
const instance = new WebAssembly.Instance(module, imports);
process.exitCode = instance.exports._start ? wasi.start(instance) : instance.exports.main(0, 0);
