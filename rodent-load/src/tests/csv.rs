//! The shape of a CSV file: delimiters, headers, footers and bad rows.

use std::fmt::Write;

use super::{csv, file};

const CLEAN: [&str; 3] = [
    "id Int64: 1|2",
    "full_name Utf8: Zoë|a, b",
    "price Float64: 1234.5|2.75",
];

#[test]
fn files_as_people_save_them_give_the_clean_table() {
    for text in [
        "id,full_name,price\n1,Zoë,1234.5\n2,\"a, b\",2.75\n",
        "\u{feff}id,full_name,price\r\n1,Zoë,1234.5\r\n2,\"a, b\",2.75",
        "id,full_name,price\r1,Zoë,1234.5\r2,\"a, b\",2.75\r",
        " ID , Full Name,PRICE \n1, Zoë , 1234.5\n2, \"a, b\" , 2.75\n",
        "id;full_name;price\n1;Zoë;1.234,5\n2;a, b;2,75\n",
        "id\tfull_name\tprice\n1\tZoë\t1,234.5\n2\ta, b\t2.75\n",
        "sep=|\nid|full_name|price\n1|Zoë|1234.5\n2|a, b|2.75\n",
        "Sales report,,\n,,\nid,full_name,price\n1,Zoë,1234.5\n\n  \n2,\"a, b\",2.75\n,,\n",
        "# made by us, today\n\"Big\" report\n\nid,full_name,price\n1,Zoë,1234.5\n2,\"a, b\",2.75\n",
        "Sales, 2020\nid;full_name;price\n1;Zoë;1234,5\n2;a, b;2,75\n",
        "id,full_name,price,\n1,Zoë,1234.5,\n2,\"a, b\",2.75,\n",
        "id,full_name,price\n1,Zoë,1234.5,\n2,\"a, b\",2.75,\n",
        "id,full_name,price\n1,Zoë,1234.5\n\u{feff}id,full_name,price\n2,\"a, b\",2.75\n",
        "\"id\",\"full_name\",\"price\"\n\"1\",\"Zoë\",\"1.2345E+03\"\n\"2\",\"a, b\",\"2.75\"\n",
    ] {
        assert_eq!(
            csv(text).run().expect(text).show(),
            CLEAN.join("\n"),
            "{text:?}"
        );
    }
}

#[test]
fn a_skipped_title_is_noted() {
    csv("Report\na,b\n1,2\n")
        .ok()
        .is(&["a Int64: 1", "b Int64: 2"])
        .noting(&["line 2", "--header-line"]);
}

#[test]
fn an_empty_line_that_could_be_a_null_is_noted() {
    csv("a\n1\n\n\"\"\n")
        .ok()
        .is(&["a Int64: 1|∅"])
        .noting(&["line 3", "left out"]);
}

#[test]
fn a_missing_header_does_not_cost_a_row() {
    csv("1,x\n2,y\n").fails(&["t.csv, line 1", "--no-header"]);
    csv("1,x\n2,y\n")
        .with("--no-header")
        .ok()
        .is(&["column_1 Int64: 1|2", "column_2 Utf8: x|y"]);
    csv("1,x\n2,y\n")
        .with("--no-header --names N,s")
        .ok()
        .is(&["N Int64: 1|2", "s Utf8: x|y"]);
    csv("land,2019\nfr,3\n")
        .with("--header-line 1")
        .ok()
        .is(&["land Utf8: fr", "2019 Int64: 3"]);
}

#[test]
fn odd_headers() {
    csv(",a\n0,x\n")
        .ok()
        .is(&["column_1 Int64: 0", "a Utf8: x"]);
    csv("a,A,a_2\n1,2,3\n")
        .ok()
        .is(&["a Int64: 1", "a_3 Int64: 2", "a_2 Int64: 3"])
        .noting(&["became `a_3`"]);
    csv("Unit Price\n1\n")
        .with("--keep-names")
        .ok()
        .is(&["Unit Price Int64: 1"]);
    csv("a,b\n").ok().is(&["a Null: ", "b Null: "]);
    csv("id,tags\n1,a|b\n2,c|d\n3,e|f\n")
        .ok()
        .is(&["id Int64: 1|2|3", "tags Utf8: a|b|c|d|e|f"]);
    csv("").fails(&["empty"]);
}

#[test]
fn units_and_totals_are_not_taken_for_data_unannounced() {
    let units = "item,weight\n,kg\na,1\nb,2\n";
    csv(units)
        .ok()
        .noting(&["line 2, column `weight`", "--data-line"]);
    csv(units)
        .with("--data-line 3")
        .ok()
        .is(&["item Utf8: a|b", "weight Int64: 1|2"]);
    let totals = "item,n\na,1\nb,2\nTotal,3\n\n";
    csv(totals).fails(&["line 4", "--skip-footer 1"]);
    csv(totals)
        .with("--skip-footer 1")
        .ok()
        .is(&["item Utf8: a|b", "n Int64: 1|2"]);
    csv(totals)
        .with("--skip-footer 0")
        .ok()
        .is(&["item Utf8: a|b|Total", "n Int64: 1|2|3"]);
}

#[test]
fn a_bad_row_is_reported_with_file_line_and_column() {
    csv("a,b,c\n1,\"x\ny\",3\n4,5\n6,7,8\n")
        .fails(&["t.csv, line 4, column `c`", "2 fields, not 3"]);
    csv("a,b\n1,2\n3,Smith, J\n5,6\n").fails(&["line 3, column `b`", "3 fields, not 2"]);
    csv("a,b\n1,x\n2,\"open\n3,y\n").fails(&["line 3, column `b`", "never closed"]);
    csv("a,b\n1,x\n2,\"open\n3,\"y\"\n").fails(&["line 3, column `b`", "--quoting"]);
}

#[test]
fn quoting_styles() {
    csv("a,b\n1,5\" disk\n2,\" x \"\"y\"\"\"\n")
        .ok()
        .is(&["a Int64: 1|2", "b Utf8: 5\" disk| x \"y\""]);
    csv("a,b\n1,\"x \\\"y\\\" \\\\\"\n")
        .with("--quoting backslash")
        .ok()
        .is(&["a Int64: 1", "b Utf8: x \"y\" \\"]);
    file("t.tsv", "a\tb\n1\t\"x\" y\n")
        .with("--quoting none")
        .ok()
        .is(&["a Int64: 1", "b Utf8: \"x\" y"]);
    csv("a,b\n 1, x \n")
        .with("--keep-spaces")
        .ok()
        .is(&["a Int64: 1", "b Utf8:  x "]);
}

#[test]
fn rows_keep_their_order_and_lines_across_blocks() {
    let mut text = String::from("n,note\r\n");
    for n in 0..20_000 {
        write!(text, "{n},\"two\r\nlines, \"\"é\"\" and some padding\"\r\n").unwrap();
    }
    let batch = csv(&text).ok().batch;
    let expected = arrow::array::Int64Array::from_iter_values(0..20_000);
    assert_eq!(batch["n"].as_ref(), &expected);
    csv(text + "oops\r\n").fails(&["line 40002"]);
}

#[test]
fn columns_are_matched_by_name() {
    let files = csv("a,b\n1,x\n").and("u.csv", "B;c;A\ny;true;2,5\n");
    files
        .ok()
        .is(&["a Float64: 1.0|2.5", "b Utf8: x|y", "c Boolean: ∅|true"])
        .noting(&["t.csv: there is no column `c`"]);
    csv("B,a\n7,1\n")
        .onto("A Int8; b Utf8View; c Date32")
        .ok()
        .is(&["A Int8: 1", "b Utf8View: 7", "c Date32: ∅"]);
    csv("a,prize\n1,2\n").onto("a Int8; price Int8").fails(&[
        "`prize`",
        "did you mean `price`",
        "--exclude",
    ]);
    csv("a,x\n1,2\n")
        .onto("a Int8")
        .with("--exclude X")
        .ok()
        .is(&["a Int8: 1"]);
    csv("a\n1\n")
        .onto("a Int8; b Int8 NOT NULL")
        .fails(&["`b`", "NOT NULL"]);
    csv("a,b\n1,2\n3,\n")
        .onto("a Int8; b Int8 NOT NULL")
        .fails(&["line 3, column `b`", "NOT NULL"]);
    csv("a\n1\n")
        .and("u.csv", "z\n1\n")
        .fails(&["u.csv", "shares no column"]);
    csv("zip\n1\n")
        .with("--type zap=text")
        .fails(&["did you mean `zip`"]);
}

#[test]
fn a_comment_as_wide_as_the_data_is_no_header_above_one() {
    let columns = ["a Int64: 1|3", "b Int64: 2|4"];
    csv("# exported by x, v2\na,b\n1,2\n3,4\n")
        .ok()
        .is(&columns);
    assert_eq!(csv("# a,b\n1,2\n3,4\n").ok().batch.num_rows(), 2);
}

#[test]
fn rows_that_may_be_misread_are_noted() {
    csv("Al,Paris\nBo,Rome\n")
        .with("--names p,q")
        .ok()
        .noting(&["line 1", "`Al`", "--no-header"]);
    csv("name,v\nx,1\ny,2\n,3\n")
        .ok()
        .noting(&["line 4", "--skip-footer 1"]);
    csv("t\n2020-01-01T10:00:00\n")
        .onto("t Timestamp(s, \"+02:00\")")
        .ok()
        .noting(&["no offset", "+02:00"]);
    csv("1,2\n")
        .with("--no-header")
        .onto("a Int64; b Int64")
        .fails(&["--names a,b"]);
}
