//! One group's visit: minimise over each frame in turn, down the tree and back.
//!
//! All frames but the one in work are orthonormal towards it, and every edge holds the grams of
//! its far side.

use super::inner::{Grams, InnerSystem, contraction_cost};
use super::leaf::{Leaf, LeafSystem};
use super::links::Links;
use super::local::System;
use super::refine::{LeafLike, Refined, Refinement, around};
use super::relax::Relaxation;
use super::shapes::Shapes;
use super::split::{Cut, Split};
use super::threads::map_each;
use super::top::TopSystem;
use crate::basis::{Basis, Index};
use crate::linalg::{Matrix, as_matrix, entries, product};
use crate::spacetime::gram::{Core, Junction, LEFT, PARENT, upward};
use crate::spacetime::{Fault, Group, Model, Team};
use crate::tensor::{Node, Tensor, align, union};

/// How often in one visit a spatial leaf may look further down.
const SPACE_ROUNDS: usize = 3;
/// Spatial indices are cheaper than ranks, and kept down to this share of the threshold.
const SPACE_SHARE: f64 = 0.5;

/// How a visit adapts its group.
pub struct Plan<'a> {
    /// For the time leaf.
    pub refinement: Refinement<'a>,
    /// Candidates in time that the group's own indices do not suggest.
    pub times: &'a [Index],
    /// Candidates for each dimension.
    pub labels: Vec<Vec<Index>>,
    pub threshold: f64,
    /// Whether all directions stay until the leaves have adapted to them.
    pub thorough: bool,
    /// Whether the frames keep the [`Shapes`] of the data.
    pub keeps_shapes: bool,
    pub relaxation: Option<Relaxation<'a>>,
    pub random: fastrand::Rng,
}

impl Plan<'_> {
    fn cut(&self, downwards: bool) -> Cut {
        Cut { threshold: self.threshold, keep_all: self.thorough && downwards }
    }
}

pub struct Walk<'a> {
    team: &'a Team,
    model: &'a Model,
    links: &'a Links<'a>,
    plan: Plan<'a>,
    pub group: Group,
    /// By how much the solves have lowered the squared residual.
    pub gain: f64,
    grams: Grams,
    /// For each node, the stiffness of its frame's directions.
    stiffness: Vec<Vec<f64>>,
}

impl<'a> Walk<'a> {
    /// Starts at the top of an orthonormal group.
    pub fn new(
        team: &'a Team,
        model: &'a Model,
        links: &'a Links,
        plan: Plan<'a>,
        group: Group,
    ) -> Result<Self, Fault> {
        let tensor: &Tensor = &group.tensor;
        let leaf_cost: usize = 100 * links.all.len() * tensor.entry_count() / tensor.labels.len();
        let leaves: Vec<Vec<Matrix>> = map_each(&tensor.labels, leaf_cost, |mode, labels| {
            Leaf::new(model, links, mode, labels).grams(&tensor.frames[model.tree.leaf(mode)])
        });
        let grams: Vec<Result<Vec<Matrix>, Fault>> =
            map_each(&links.all, 10 * tensor.entry_count(), |place, link| {
                team.proceed()?;
                let trial: &Tensor =
                    link.partner.map_or(tensor, |partner| links.partners[partner].tensor());
                Ok(upward(model, link.pairing, [tensor, trial], |mode| leaves[mode][place].clone()))
            });
        let grams: Grams = grams.into_iter().collect::<Result<_, _>>()?;
        let stiffness: Vec<Vec<f64>> = frame_stiffness(model, tensor);
        Ok(Self { team, model, links, plan, group, gain: 0.0, grams, stiffness })
    }

    pub fn sweep(&mut self) -> Result<(), Fault> {
        self.leave_top()?;
        // The path from the root, each node with the edge by which the walk leaves it next.
        let mut path: Vec<(usize, usize)> = vec![(self.model.tree.root(), LEFT)];
        while let Some((node, edge)) = path.pop() {
            self.team.proceed()?;
            let (rest, frame) = match self.model.tree.nodes()[node] {
                Node::Leaf(mode) => self.leave_leaf(node, mode)?,
                Node::Inner(left, right) if edge == PARENT => {
                    self.leave_inner([left, right, node], edge)?
                }
                Node::Inner(left, right) => {
                    let (child, (rest, frame)) =
                        ([left, right][edge], self.leave_inner([left, right, node], edge)?);
                    let frames: &mut [Matrix] = &mut self.group.tensor.frames;
                    (frames[node], frames[child]) =
                        (frame, product(frames[child].view(), rest.t()));
                    path.extend([(node, edge + 1), (child, LEFT)]);
                    continue;
                }
            };
            self.absorb(path.last().copied(), &rest);
            self.group.tensor.frames[node] = frame;
        }
        let Refined { system, offered, kept, frame, gain } = self.refine_top();
        self.gain += gain;
        (self.group.times, self.group.tensor.top) = (kept, frame);
        if let Some(relaxation) = &self.plan.relaxation {
            relaxation.overshoot(&mut self.group, self.gain, &system, &offered);
        }
        Ok(())
    }

    /// About what the squared residual would fall by for each of some further time indices.
    pub fn gains(&self, further: &[Index]) -> Vec<f64> {
        let times: Vec<Index> = union(&self.group.times, further);
        let system =
            TopSystem::new(self.model, self.links, &self.grams, self.plan.refinement.basis, &times);
        let top: Matrix = align(self.group.tensor.top.view(), &self.group.times, &times);
        let residual: Matrix = system.residual(&top);
        let gains: Matrix =
            align((system.blocks().solve(&residual) * residual).view(), &times, further);
        gains.outer_iter().map(|row| row.sum()).collect()
    }

    fn refine_top(&self) -> Refined<TopSystem<'a>> {
        let (Group { times, tensor }, refinement) = (&self.group, &self.plan.refinement);
        let candidates: Vec<Index> = union(&around(refinement.basis, times), self.plan.times);
        refinement.run(times, &tensor.top, candidates, |offered| {
            TopSystem::new(self.model, self.links, &self.grams, refinement.basis, offered)
        })
    }

    fn leave_top(&mut self) -> Result<(), Fault> {
        let (refined, root) = (self.refine_top(), self.model.tree.root());
        let frequency =
            |time: &Index| self.plan.refinement.basis.stiffness(*time).sqrt() + self.model.reaction;
        let rows: Vec<f64> = refined.kept.iter().map(frequency).collect();
        let Split { basis, rest, stiffness } = self.split_leaf(root, &refined, &rows, true)?;
        self.stiffness[root] = stiffness;
        self.store(
            root,
            refined.system.grams(&align(basis.view(), &refined.kept, &refined.offered), root),
        );
        let tensor: &mut Tensor = &mut self.group.tensor;
        tensor.frames[root] = product(tensor.frames[root].view(), rest.t());
        (self.group.times, tensor.top) = (refined.kept, basis);
        Ok(())
    }

    /// Returns what crosses the edge, and the frame that stays.
    fn leave_leaf(&mut self, node: usize, mode: usize) -> Result<(Matrix, Matrix), Fault> {
        let (model, links, tensor) = (self.model, self.links, &self.group.tensor);
        let refinement = Refinement {
            basis: Basis::SPACE,
            threshold: SPACE_SHARE * self.plan.threshold,
            rounds: SPACE_ROUNDS,
            admits: &|_| true,
        };
        let labels: &[Index] = &tensor.labels[mode];
        let candidates: Vec<Index> = std::mem::take(&mut self.plan.labels[mode]);
        let mut refined = refinement.run(labels, &tensor.frames[node], candidates, |offered| {
            LeafSystem::new(model, links, &self.grams, mode, offered)
        });
        let shapes: Option<Shapes> = self
            .plan
            .keeps_shapes
            .then(|| Shapes::at_leaf(links, &self.grams, [node, mode], &mut refined));
        let rows: Vec<f64> = leaf_stiffness(model, mode, &refined.kept);
        let mut split: Split = self.split_leaf(node, &refined, &rows, false)?;
        if let Some(shapes) = shapes {
            split = shapes.widen(split, &rows)?;
        }
        let Split { basis, rest, stiffness } = split;
        self.stiffness[node] = stiffness;
        self.store(
            node,
            refined.system.leaf.grams(&align(basis.view(), &refined.kept, &refined.offered)),
        );
        self.group.tensor.labels[mode] = refined.kept;
        Ok((rest, basis))
    }

    fn split_leaf(
        &mut self,
        node: usize,
        Refined { system, offered, kept, frame, gain }: &Refined<impl System>,
        rows: &[f64],
        downwards: bool,
    ) -> Result<Split, Fault> {
        let energy = |tail: &Matrix| {
            system.blocks().energies(&align(tail.view(), kept, offered)).iter().sum()
        };
        self.gain += gain;
        let (stiffness, cut) = ([rows, &self.stiffness[node]], self.plan.cut(downwards));
        Ok(Split::adapted(frame, stiffness, energy, cut, &mut self.plan.random)?)
    }

    /// Returns what crosses the edge, and the frame that stays.
    fn leave_inner(&mut self, nodes: [usize; 3], edge: usize) -> Result<(Matrix, Matrix), Fault> {
        let (model, tensor) = (self.model, &self.group.tensor);
        let (junction, sizes) =
            (Junction::new(model, nodes, edge), nodes.map(|node| tensor.rank(node)));
        let [first, second, open] = junction.edges();
        let open_last = |frame: &Matrix| {
            as_matrix(&junction.arrange(entries(frame), sizes).values, sizes[edge]).to_owned()
        };
        let core = |matrix: &Matrix| Core {
            sizes: [tensor.rank(first), tensor.rank(second), matrix.ncols()],
            values: entries(matrix).to_vec().into(),
        };
        let rows: Vec<f64> = joint_stiffness(&self.stiffness[first], &self.stiffness[second]);
        let mut frame: Matrix = tensor.frames[nodes[PARENT]].clone();
        // A leaf adapts its own edge, and a solve here would be repeated right after it.
        let mut split: Split = if matches!(model.tree.nodes()[open], Node::Leaf(_)) {
            Split::widened(&open_last(&frame), &rows, &mut self.plan.random)?
        } else {
            let (system, residual) =
                InnerSystem::new(model, self.links, &self.grams, nodes, sizes, &frame);
            self.gain += system.minimise(&mut frame, residual, self.plan.threshold);
            let energy =
                |tail: &Matrix| system.blocks().energies(&junction.frame(core(tail))).iter().sum();
            Split::adapted(
                &open_last(&frame),
                [&rows, &self.stiffness[open]],
                energy,
                self.plan.cut(edge != PARENT),
                &mut self.plan.random,
            )?
        };
        if self.plan.keeps_shapes {
            split = Shapes::at_junction(self.links, &self.grams, &junction).widen(split, &rows)?;
        }
        let test: Core = core(&split.basis);
        let grams: Vec<Matrix> = map_each(
            &self.links.all,
            contraction_cost(model, nodes[PARENT], sizes),
            |place, link| {
                let partner: Option<Core> = link
                    .partner
                    .map(|partner| junction.core(self.links.partners[partner].tensor()));
                let closed: [&Matrix; 2] = [&self.grams[place][first], &self.grams[place][second]];
                junction.gram(link.pairing, [&test, partner.as_ref().unwrap_or(&test)], closed)
            },
        );
        self.store(open, grams);
        self.stiffness[open] = split.stiffness;
        Ok((split.rest, junction.frame(test)))
    }

    /// Multiplies what comes up from a child, whose frame is still the old one, into the node above.
    fn absorb(&mut self, above: Option<(usize, usize)>, rest: &Matrix) {
        let tensor: &mut Tensor = &mut self.group.tensor;
        match above.map(|(node, next)| (node, next, self.model.tree.nodes()[node])) {
            Some((node, next, Node::Inner(left, right))) => {
                let junction = Junction::new(self.model, [left, right, node], next - 1);
                let Core { sizes: [first, second, open], values } = junction.core(tensor);
                let values: Vec<f64> =
                    product(as_matrix(&values, open), rest.t()).into_raw_vec_and_offset().0;
                tensor.frames[node] = junction
                    .frame(Core { sizes: [first, second, rest.nrows()], values: values.into() });
            }
            _ => tensor.top = product(tensor.top.view(), rest.t()),
        }
    }

    fn store(&mut self, node: usize, grams: Vec<Matrix>) {
        self.grams.iter_mut().zip(grams).for_each(|(all, gram)| all[node] = gram);
    }
}

pub fn leaf_stiffness(model: &Model, mode: usize, labels: &[Index]) -> Vec<f64> {
    labels.iter().map(|&index| model.diffusion[mode] * Basis::SPACE.stiffness(index)).collect()
}

pub fn joint_stiffness(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().flat_map(|a| right.iter().map(move |b| a + b)).collect()
}

/// The stiffness of each direction of each frame, if the frames make it diagonal.
pub fn frame_stiffness(model: &Model, tensor: &Tensor) -> Vec<Vec<f64>> {
    let mut all: Vec<Vec<f64>> = Vec::new();
    for (kind, frame) in model.tree.nodes().iter().zip(&tensor.frames) {
        let rows: Vec<f64> = match *kind {
            Node::Leaf(mode) => leaf_stiffness(model, mode, &tensor.labels[mode]),
            Node::Inner(left, right) => joint_stiffness(&all[left], &all[right]),
        };
        let mut sums: Vec<f64> = vec![0.0; frame.ncols()];
        for (row, stiffness) in entries(frame).chunks(frame.ncols()).zip(rows) {
            sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += stiffness * x * x);
        }
        all.push(sums);
    }
    all
}
