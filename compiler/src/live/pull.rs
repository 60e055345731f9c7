//! The overlay of a device, as source.

use super::mirror::Loader;
use super::remote::{Extent, Remote};
use super::stored::{self, Objects};
use super::survey::Survey;
use super::{CELL, Error, Result};
use crate::program::Slot;
use froth_runtime::image::{HEADER_CELLS, Header};
use froth_runtime::slot::{BASE_RECORD_CELLS, Flags};
use froth_runtime::value::{Addr, Class, SlotId};
use petgraph::graph::DiGraph;
use petgraph::visit::DfsPostOrder;
use std::collections::BTreeMap;

/// What `see` prints for each slot that differs from the base layer, in an order in which a file can
/// have them. The values that the program's own variables have come to hold are left out.
pub fn pull(remote: &mut Remote) -> Result<Vec<String>> {
    let survey = Survey::take(remote)?;
    let slots = overlay(remote, &survey)?;
    let mut loader = Loader::new(&survey, Objects::new());
    let values = slots.values().map(|slot| slot.value);
    loader.load(remote, values.filter(|value| value.is(Class::Quote)).map(|quote| quote.addr()))?;

    // A Named word is checked against the effects of the words that it calls, so they come first.
    let mut calls = DiGraph::<_, ()>::new();
    let nodes: BTreeMap<_, _> = slots.keys().map(|&id| (id, calls.add_node(id))).collect();
    for (id, slot) in &slots {
        let values = stored::within(&loader.objects, [slot.value]).into_iter();
        for callee in values.filter(|value| value.is(Class::Slot)).map(|value| value.slot_id()) {
            if let Some(&callee) = nodes.get(&callee) {
                calls.add_edge(nodes[id], callee, ());
            }
        }
    }
    let mut roots: Vec<_> = slots.keys().copied().collect();
    roots.sort_by_key(|id| {
        (!slots[id].flags.intersects(Flags::KIND), !slots[id].value.class().is_data())
    });
    let (mut walk, mut sources) = (DfsPostOrder::empty(&calls), Vec::new());
    for root in roots {
        walk.move_to(nodes[&root]);
        while let Some(node) = walk.next(&calls) {
            sources.push(remote.see(calls[node])?);
        }
    }
    Ok(sources)
}

/// The slots to print, without their names.
fn overlay(remote: &mut Remote, survey: &Survey) -> Result<BTreeMap<SlotId, Slot>> {
    let header = remote.read(&[Extent(survey.image, HEADER_CELLS)])?.remove(0);
    let in_base =
        survey.records.keys().filter(|slot| slot.index() < header[Header::SlotCount as usize]);
    let record = |slot: &SlotId| {
        let at = Addr(header[Header::Slots as usize]) + slot.index() * BASE_RECORD_CELLS * CELL;
        Extent(at, BASE_RECORD_CELLS)
    };
    let mut base = remote.read(&Vec::from_iter(in_base.map(record)))?.into_iter();

    let mut slots = BTreeMap::new();
    for (&id, record) in &survey.records {
        let now = stored::slot(String::new(), &record.cells);
        let then = base.next().map(|cells| cells.try_into().or(Err(Error::Damaged))).transpose()?;
        let is_as_built =
            then.map(|cells| stored::slot(String::new(), &cells)).is_some_and(|then| {
                let is_variable =
                    then.flags.intersects(Flags::VARIABLE) && now.value.class().is_data();
                (is_variable || now.value == then.value)
                    && (now.contract, now.arity) == (then.contract, then.arity)
            });
        if !is_as_built && !now.value.is(Class::Unbound) {
            slots.insert(id, now);
        }
    }
    Ok(slots)
}
