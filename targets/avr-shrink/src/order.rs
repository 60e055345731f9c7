//! Orders functions so that more calls are near, and more jumps need not be made.

use crate::instruction::{Inst, Op};
use crate::jumps::follows_skip;
use crate::listing::Listing;
use crate::place::Placement;

const ROUNDS: usize = 8;

/// A place in a function, in words.
#[derive(Clone, Copy)]
struct Place {
    function: usize,
    offset: usize,
}

/// A call or a jump from one function to another.
#[derive(Clone, Copy)]
struct Link {
    from: Place,
    to: Place,
    /// Whether it goes from the end of one to the start of the other.
    may_fall: bool,
}

struct Arrangement {
    order: Vec<usize>,
    starts: Vec<usize>,
    sizes: Vec<usize>,
    /// The links from and to each function.
    links: Vec<Vec<Link>>,
    reach: usize,
}

/// Moves each function in turn to where its links, which are short within `reach`, cost least.
pub fn gather_functions(listing: &mut Listing, reach: usize) {
    let mut arrangement = Arrangement::new(listing, reach);
    for function in (0..ROUNDS).flat_map(|_| 0..listing.functions.len()) {
        arrangement.settle(function);
    }
    let in_order = arrangement.order.iter().map(|&function| listing.functions[function].clone());
    listing.functions = in_order.collect();
}

impl Arrangement {
    fn new(listing: &Listing, reach: usize) -> Self {
        let (lines, Placement { addresses, labels }) = Placement::new(listing);
        let bounds = listing.boundaries();
        let place = |line: usize| {
            let function = bounds.partition_point(|&start| start <= line) - 1;
            Place { function, offset: addresses[line] - addresses[bounds[function]] }
        };
        let mut links = vec![Vec::new(); listing.functions.len()];
        for (index, line) in lines.iter().enumerate() {
            let Some(inst @ Inst(op, ..)) = line.inst() else { continue };
            let Some(&target) = inst.target().and_then(|name| labels.get(name)) else { continue };
            let (from, to) = (place(index), place(target));
            let may_fall = op == Op::Jmp
                && index + 1 == bounds[from.function + 1]
                && target == bounds[to.function]
                && !follows_skip(&lines, index);
            for end in [from, to].into_iter().filter(|_| from.function != to.function) {
                links[end.function].push(Link { from, to, may_fall });
            }
        }
        Self {
            order: (0..links.len()).collect(),
            starts: bounds.iter().map(|&line| addresses[line]).collect(),
            sizes: bounds.windows(2).map(|ends| addresses[ends[1]] - addresses[ends[0]]).collect(),
            links,
            reach,
        }
    }

    fn words(&self, Link { from, to, may_fall }: Link) -> isize {
        let address = |place: Place| self.starts[place.function] + place.offset;
        match address(to) {
            to if may_fall && to == self.starts[from.function] + self.sizes[from.function] => 0,
            to => 1 + isize::from(to.abs_diff(address(from)) > self.reach),
        }
    }

    /// Exchanges the function at `position` with the next, and gives the words that this adds.
    fn swap(&mut self, position: usize) -> isize {
        let (a, b) = (self.order[position], self.order[position + 1]);
        let cost = |this: &Self| -> isize {
            let is_new = |link: &&Link| link.from.function != a && link.to.function != a;
            let links = this.links[a].iter().chain(this.links[b].iter().filter(is_new));
            links.map(|&link| this.words(link)).sum()
        };
        let before = cost(self);
        self.order.swap(position, position + 1);
        self.starts[b] = self.starts[a];
        self.starts[a] += self.sizes[b];
        cost(self) - before
    }

    fn settle(&mut self, function: usize) {
        let position = self.order.iter().position(|&other| other == function).unwrap_or(0);
        (0..position).rev().for_each(|position| _ = self.swap(position));
        let (mut cost, mut best) = (0, (0, 0));
        for position in 1..self.order.len() {
            cost += self.swap(position - 1);
            best = best.min((cost, position));
        }
        (best.1..self.order.len() - 1).rev().for_each(|position| _ = self.swap(position));
    }
}
