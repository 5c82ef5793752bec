//! Splitting and assembling arbitrary nested columns, checked against plain trees of values.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, ListArray, NullArray};
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Schema};
use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rodent_schema::{Change, Path};

use super::{FieldTree, Node, convert};
use crate::codec::tests::oracle::{self, Value, assert_selected, values};
use crate::codec::tests::{rng, seeds};
use crate::codec::{Decoder, Encoder, Recipe, Registry, arbitrary};
use crate::table::Definition;
use crate::{ColumnId, ErrorKind, FIRST_FIELD};

/// A type that is split: a struct with fields, perhaps in lists.
fn split_type(rng: &mut impl Rng, depth: usize) -> DataType {
    let field = |rng: &mut _, index| {
        let (data_type, may_be_required) = match depth > 0 && Rng::random_bool(rng, 0.4) {
            true => (split_type(rng, depth - 1), true),
            false => {
                let leaf = arbitrary::data_type(rng, 2);
                let is_plain = leaf.is_primitive() || leaf.is_string();
                (leaf, is_plain)
            }
        };
        let nullable = !may_be_required || Rng::random_bool(rng, 0.7);
        let metadata = HashMap::from([("PARQUET:field_id".to_owned(), format!("{index}"))]);
        Field::new(format!("f{index}"), data_type, nullable).with_metadata(metadata)
    };
    let fields = (0..rng.random_range(1..4)).map(|index| field(rng, index));
    let mut data_type = DataType::Struct(fields.collect());
    while rng.random_bool(0.35) {
        let item = Arc::new(Field::new("element", data_type, rng.random_bool(0.7)));
        data_type = [DataType::List, DataType::LargeList].choose(rng).unwrap()(item);
    }
    data_type
}

fn define(data_type: &DataType) -> Definition {
    let schema = Schema::new(vec![Field::new("c", data_type.clone(), true)]);
    Definition::new(Arc::new(schema), String::new()).unwrap()
}

fn parse(data_type: &str) -> DataType {
    data_type.parse().unwrap()
}

/// A definition with one arbitrary column, and some values of it.
fn column(rng: &mut impl Rng) -> (Definition, ArrayRef) {
    loop {
        let data_type = split_type(rng, 2);
        let schema = Schema::new(vec![Field::new("c", data_type.clone(), true)]);
        // Some types, such as a dictionary of dictionaries, cannot be stored.
        if let Ok(definition) = Definition::new(Arc::new(schema), String::new()) {
            let rows = *[0, 1, 7, 70].choose(rng).unwrap();
            return (definition, arbitrary::array(rng, &data_type, rows, true));
        }
    }
}

fn through_a_codec(array: &ArrayRef, selection: Option<&BooleanBuffer>) -> ArrayRef {
    let (data_type, codecs, mut chunk) = (array.data_type(), Registry::default(), Vec::new());
    let encoder = Encoder::train(data_type, &Recipe::auto(), &[], &codecs).unwrap();
    encoder.encode(array, &mut chunk).unwrap();
    let decoder = Decoder::new(data_type, Default::default(), &codecs).unwrap();
    (decoder.decode(&chunk.into(), array.len(), selection)).unwrap()
}

/// Applies `edit` to the fields of each struct at `path` in a value of `data_type`.
fn map_structs(
    value: Value,
    data_type: &DataType,
    path: &[String],
    edit: &dyn Fn(Vec<Value>) -> Value,
) -> Value {
    match (value, data_type, path) {
        (Value::Null, ..) => Value::Null,
        (Value::Group(items), DataType::List(item) | DataType::LargeList(item), _) => {
            let map = |value| map_structs(value, item.data_type(), path, edit);
            Value::Group(items.into_iter().map(map).collect())
        }
        (Value::Group(fields), DataType::Struct(_), []) => edit(fields),
        (Value::Group(mut fields), DataType::Struct(declared), [name, rest @ ..]) => {
            let (at, field) = declared.find(name).unwrap();
            let inner = map_structs(fields.remove(at), field.data_type(), rest, edit);
            fields.insert(at, inner);
            Value::Group(fields)
        }
        other => panic!("{other:?}"),
    }
}

/// The field at `path` of a value of `data_type`.
fn project(value: Value, data_type: &DataType, path: &[String]) -> Value {
    match (value, data_type, path) {
        (value, _, []) | (value @ Value::Null, ..) => value,
        (Value::Group(items), DataType::List(item) | DataType::LargeList(item), _) => {
            let map = |value| project(value, item.data_type(), path);
            Value::Group(items.into_iter().map(map).collect())
        }
        (Value::Group(mut fields), DataType::Struct(declared), [name, rest @ ..]) => {
            let (at, field) = declared.find(name).unwrap();
            project(fields.remove(at), field.data_type(), rest)
        }
        other => panic!("{other:?}"),
    }
}

/// Checks a node's values against those of its column.
#[track_caller]
fn assert_field(actual: &ArrayRef, node: &Node, column: &ArrayRef, seed: u64) {
    assert_eq!(actual.data_type(), node.data_type(), "seed {seed}");
    actual.to_data().validate_full().unwrap();
    // A union has no null of its own for a null struct to give it.
    if !node.data_type().to_string().contains("Union") {
        let field = |value| project(value, column.data_type(), &node.path()[1..]);
        let expected: Vec<_> = values(column).into_iter().map(field).collect();
        assert_eq!(values(actual), expected, "{:?}, seed {seed}", node.path());
    }
}

#[test]
fn columns_come_back_from_their_fields() {
    for seed in seeds(150) {
        let rng = &mut rng(seed);
        let (definition, column) = column(rng);
        let (tree, rows) = (definition.fields(), column.len());
        assert_eq!(&FieldTree::from_bytes(&tree.to_bytes()).unwrap(), &**tree);
        let stored = |id| tree.stored(id, &column).unwrap();
        for node in tree.nodes() {
            assert_eq!(stored(node.id()).data_type(), node.stored_type());
            assert_field(
                &tree.value(node.id(), &column).unwrap(),
                node,
                &column,
                seed,
            );
            // Only some are decoded, so their buffers and offsets differ.
            let mut mixed = |id| match rng.random() {
                true => Some(through_a_codec(&stored(id), None)),
                false => Some(stored(id)),
            };
            let assembled = tree.assemble(node.id(), rows, &mut mixed).unwrap();
            assert_field(&assembled, node, &column, seed);
        }

        let selection = oracle::selection(rng, rows);
        let mut selected = |id| Some(through_a_codec(&stored(id), Some(&selection)));
        let assembled = tree.assemble(0, selection.count_set_bits(), &mut selected);
        let context = format!("seed {seed}");
        assert_selected(&assembled.unwrap(), &column, Some(&selection), &context);

        let (offset, len) = (rows / 3, rows / 2);
        let assembled = tree.assemble(0, len, &mut |id| Some(stored(id).slice(offset, len)));
        assert_selected(
            &assembled.unwrap(),
            &column.slice(offset, len),
            None,
            &context,
        );
    }
}

#[test]
fn a_wanted_field_is_right_whatever_else_is_left_out() {
    for seed in seeds(150) {
        let rng = &mut rng(seed);
        let (definition, column) = column(rng);
        let tree = definition.fields();
        let leaves = tree.nodes().filter(|node| node.children().is_empty());
        let wanted = leaves.choose(rng).unwrap();
        let mut stored = |id| {
            let leads_to_it = wanted.path().starts_with(tree.node(id).unwrap().path());
            leads_to_it.then(|| tree.stored(id, &column).unwrap())
        };
        let partial = tree.assemble(0, column.len(), &mut stored).unwrap();
        assert_eq!(partial.data_type(), column.data_type());
        partial.to_data().validate_full().unwrap();
        let value = tree.value(wanted.id(), &partial).unwrap();
        assert_field(&value, wanted, &column, seed);
    }
}

/// Adds, drops or renames a field, in the definition and in the values that it should then give.
fn edit(
    rng: &mut impl Rng,
    definition: Definition,
    expected: Vec<Value>,
) -> (Definition, Vec<Value>) {
    let tree = Arc::clone(definition.fields());
    let structs = tree.nodes().filter(|node| !node.children().is_empty());
    let parent = structs.choose(rng).unwrap();
    let at = rng.random_range(0..parent.children().len());
    let field = Path::new(tree.node(parent.children()[at]).unwrap().path());
    // Names are reused on purpose: a new field must not show a dropped one's values.
    let mut names = (0..).map(|number| format!("f{number}"));
    let free =
        (names.find(|name| tree.children(parent).all(|c| c.field().name() != name))).unwrap();
    let drops = rng.random_bool(0.4) && parent.children().len() > 1;
    let change = match drops {
        true => Change::Drop { path: field },
        false if rng.random() => {
            return (
                definition.with_path_renamed(&field, &free).unwrap(),
                expected,
            );
        }
        false => {
            let data_type = ["Int32", "List(Struct(\"x\": non-null Utf8))"].choose(rng);
            Change::add(
                Path::new(parent.path()).child(free),
                parse(data_type.unwrap()),
            )
        }
    };
    let edit = |mut fields: Vec<Value>| {
        match drops {
            true => drop(fields.remove(at)),
            false => fields.push(Value::Null),
        }
        Value::Group(fields)
    };
    let data_type = tree.node(0).unwrap().data_type();
    let edited = |value| map_structs(value, data_type, &parent.path()[1..], &edit);
    let expected = expected.into_iter().map(edited).collect();
    (definition.with_change(&change).unwrap(), expected)
}

#[test]
fn old_columns_are_read_after_edits_whether_whole_or_split() {
    for seed in seeds(150) {
        let rng = &mut rng(seed);
        let (first, whole) = column(rng);
        let (mut definition, mut expected) = (first.clone(), values(&whole));
        for _ in 0..rng.random_range(1..6) {
            (definition, expected) = edit(rng, definition, expected);
        }
        assert!(definition.fields().is_edited() && !first.fields().is_edited());
        let stored = Definition::from_bytes(&definition.to_bytes()).unwrap();
        assert_eq!(stored, definition);

        let tree = stored.fields();
        let from_whole = &mut |id| tree.stored_from_whole(id, &whole).unwrap();
        let from_split = &mut |id| first.fields().stored(id, &whole).ok();
        let sources: [&mut dyn FnMut(ColumnId) -> _; 2] = [from_whole, from_split];
        for source in sources {
            let column = tree.assemble(0, whole.len(), source).unwrap();
            assert_eq!(values(&column), expected, "seed {seed}");
            for node in tree.nodes() {
                let field = tree.assemble(node.id(), whole.len(), source).unwrap();
                assert_field(&field, node, &column, seed);
            }
        }
    }
}

#[test]
fn wrong_columns_are_errors() {
    for seed in seeds(150) {
        let rng = &mut rng(seed);
        let (definition, column) = column(rng);
        let (tree, rows) = (definition.fields(), column.len());
        let mut any = |id| {
            let data_type = tree.node(id).unwrap().stored_type();
            Some(arbitrary::array(rng, data_type, rows, true))
        };
        match tree.assemble(0, rows, &mut any) {
            Ok(column) => column.to_data().validate_full().unwrap(),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Damaged, "seed {seed}: {error}"),
        }
    }

    let definition = define(&parse("List(Struct(\"a\": Int32))"));
    let lists = |lengths: [usize; 2], items: ArrayRef| -> ArrayRef {
        let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        let offsets = OffsetBuffer::from_lengths(lengths);
        Arc::new(ListArray::new(item, offsets, items, None))
    };
    let presence = lists([1, 2], Arc::new(BooleanArray::from(vec![true; 3])));
    let error = |field: ArrayRef| {
        let mut stored = |id| Some(if id == 0 { &presence } else { &field }.clone());
        let assembled = definition.fields().assemble(0, 2, &mut stored);
        assembled.unwrap_err().to_string()
    };
    let numbers: ArrayRef = Arc::new(Int32Array::from(vec![1, 2, 3]));
    assert!(error(lists([2, 1], numbers.clone())).contains("`c.a`: its lists differ"));
    assert!(error(lists([1, 2], numbers.clone()).slice(0, 1)).contains("has 1 rows"));
    assert!(error(numbers.slice(0, 2)).contains("rows of Int32"));
}

#[test]
fn assembling_copies_no_values() {
    let data_type = parse("List(Struct(\"a\": non-null Int32))");
    let column = arbitrary::array(&mut rng(1), &data_type, 50, false);
    let definition = define(&data_type);
    let tree = definition.fields();
    let field = tree.stored(FIRST_FIELD, &column).unwrap();
    let assembled = tree.assemble(0, 50, &mut |id| tree.stored(id, &column).ok());
    let items = assembled.unwrap().as_list::<i32>().values().clone();
    let address = |array: &ArrayRef| array.to_data().buffers()[0].as_ptr();
    assert_eq!(
        address(items.as_struct().column(0)),
        address(field.as_list::<i32>().values())
    );
}

#[test]
fn nulls_and_empty_structs_become_structs_with_fields() {
    let path = Path::column("c");
    let to = parse("Struct(\"a\": non-null Int32)");
    let definition = define(&DataType::Null).with_change(&Change::Widen { path, to });
    let tree = Arc::clone(definition.unwrap().fields());
    let nulls: ArrayRef = Arc::new(NullArray::new(3));
    let column = tree.assemble(0, 3, &mut |id| tree.stored_from_whole(id, &nulls).unwrap());
    assert_eq!(column.unwrap().null_count(), 3);

    let empty = DataType::new_list(DataType::Struct(Default::default()), true);
    let old = arbitrary::array(&mut rng(3), &empty, 40, true);
    let add = Change::add(Path::new(["c", "a"]), DataType::Int32);
    let definition = define(&empty).with_change(&add).unwrap();
    let presence = convert(&old, definition.stored_type(0).unwrap()).unwrap();
    let mut stored = |id| (id == 0).then(|| presence.clone());
    let column = definition.fields().assemble(0, 40, &mut stored).unwrap();
    let with_null = |value| map_structs(value, &empty, &[], &|_| Value::Group(vec![Value::Null]));
    let expected: Vec<_> = values(&old).into_iter().map(with_null).collect();
    assert_eq!(values(&column), expected);
}

#[test]
fn structs_that_are_not_split_change_by_name_and_only_grow() {
    let data_type = parse("FixedSizeList(2 x Struct(\"a\": Int32, \"b\": Utf8))");
    let (definition, a) = (define(&data_type), Path::new(["c", "a"]));
    assert!(definition.fields().is_empty());
    let dropped = definition.clone().without_path(&a);
    for refused in [dropped, definition.clone().with_path_renamed(&a, "z")] {
        assert!(refused.unwrap_err().to_string().contains("ordinary lists"));
    }

    let to = DataType::Int64;
    let changed = (definition
        .with_change(&Change::Widen { path: a, to })
        .unwrap())
    .with_change(&Change::add(Path::new(["c", "n"]), DataType::Utf8));
    let old = arbitrary::array(&mut rng(5), &data_type, 30, false);
    let new = convert(&old, changed.unwrap().stored_type(0).unwrap()).unwrap();
    let field = |lists: &ArrayRef, name| {
        let structs = lists.as_fixed_size_list().values().as_struct();
        let at = structs.fields().find(name).unwrap().0;
        rodent_schema::struct_field(structs, at).unwrap()
    };
    let widened = arrow::compute::cast(&field(&old, "a"), &DataType::Int64).unwrap();
    assert_eq!(&field(&new, "a"), &widened);
    assert_eq!(field(&new, "n").null_count(), 60);
}

#[test]
fn fields_of_one_name_keep_their_own_ids() {
    let definition = define(&parse("Struct(\"a\": Int8, \"x\": Int16, \"x\": Int32)"));
    let path = |name| Path::new(["c", name]);
    let refused = definition.clone().without_path(&path("x")).unwrap_err();
    assert!(refused.to_string().contains("several fields"));
    let definition = definition.without_path(&path("a")).unwrap();
    let ids = definition.fields().node(0).unwrap().children();
    assert_eq!(ids, [FIRST_FIELD + 1, FIRST_FIELD + 2]);
}
