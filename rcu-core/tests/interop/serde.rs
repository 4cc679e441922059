use std::io::{self, Write};

use rcu_core::{Domain, RcuCell, RcuOption, RcuPtr, domain};
use serde_json::{from_str, to_string};

#[test]
fn a_cell_is_written_as_its_value() {
    let cell: RcuCell<(String, u16)> = from_str(r#"["localhost",80]"#).unwrap();
    assert_eq!(*cell.load(), ("localhost".to_owned(), 80));
    cell.store(("other".to_owned(), 443));
    assert_eq!(to_string(&cell).unwrap(), r#"["other",443]"#);
}

#[test]
fn unsized_values_make_the_round_trip() {
    let text: RcuCell<str> = from_str(r#""a\nb""#).unwrap();
    let slice: RcuCell<[u8]> = from_str("[1,2]").unwrap();
    assert_eq!((&*text.load(), &*slice.load()), ("a\nb", &[1, 2][..]));
    assert_eq!(to_string(&(text, slice)).unwrap(), r#"["a\nb",[1,2]]"#);
}

#[test]
fn a_pointer_is_written_as_an_option_in_any_domain() {
    domain!(Other);
    let pointers: [RcuPtr<u8, Other>; 2] = from_str("[null,7]").unwrap();
    assert!(pointers[0].is_null());
    assert_eq!(pointers[1].dereference(&Other::read_lock()), Some(&7));
    assert_eq!(to_string(&pointers).unwrap(), "[null,7]");
}

#[test]
fn bad_input_gets_the_error_of_the_value() {
    let expected = from_str::<u8>("256").unwrap_err().to_string();
    assert_eq!(
        from_str::<RcuCell<u8>>("256").unwrap_err().to_string(),
        expected
    );
    assert_eq!(
        from_str::<RcuPtr<u8>>("256").unwrap_err().to_string(),
        expected
    );
    assert!(from_str::<RcuCell<u8>>("null").is_err());
}

#[test]
fn a_cell_writes_one_version_and_holds_no_guard() {
    domain!(Slow);

    /// Replaces and reclaims the cell's value at each write.
    struct Meddler<'a>(&'a RcuCell<Vec<u8>, Slow>, Vec<u8>);

    impl Write for Meddler<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.store(vec![9]);
            Slow::barrier();
            self.1.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    crate::support::within_timeout(|| {
        let cell = RcuCell::new_in(vec![1, 2], Slow);
        let mut output = Meddler(&cell, Vec::new());
        serde_json::to_writer(&mut output, &cell).unwrap();
        assert_eq!(output.1, b"[1,2]");
    });
}

#[test]
fn an_option_is_written_as_one_in_any_domain() {
    domain!(Other);
    let options: [RcuOption<str, Other>; 2] = from_str(r#"[null,"a"]"#).unwrap();
    assert!(options[0].load().is_none());
    assert_eq!(options[1].load().as_deref(), Some("a"));
    assert_eq!(to_string(&options).unwrap(), r#"[null,"a"]"#);
    assert!(from_str::<RcuOption<u8>>("256").is_err());
}
