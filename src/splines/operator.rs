//! The equation between two dates: ∂t u + Σ a ∂^α u = g, and a condition on each wall.

use super::array::{AXES, Index, TIME};
use super::function::Function;
use super::mesh::{Block, Mesh, walls};
use crate::number::Interval;

/// A coefficient times a derivative.
#[derive(Clone)]
pub struct Term {
    pub orders: Index,
    pub coefficient: Function,
}

#[derive(Clone)]
pub enum Condition {
    /// u takes these values.
    Value(Function),
    /// The terms add up to the flux. The derivatives in them point outward.
    Flux { terms: Vec<Term>, flux: Function },
    /// The domain goes on beyond the wall.
    Cut,
    /// No condition: the wall is natural, or periodic with a smooth seam.
    Free,
}

#[derive(Clone)]
pub struct Operator {
    pub terms: Vec<Term>,
    pub source: Function,
    /// For the lower and the upper wall of each dimension.
    pub walls: Vec<[Condition; 2]>,
    /// For each dimension, the planes across which the diffusion jumps.
    pub interfaces: Vec<Interfaces>,
    /// At least |u|. The pointwise bound needs it on a cut, and gains from it elsewhere.
    pub ceiling: Option<Function>,
}

#[derive(Clone)]
pub struct Interfaces {
    pub places: Vec<f64>,
    /// The flux out of a cell's lower and upper end. What leaves one cell enters the next.
    pub sides: [Condition; 2],
}

/// The part of a wall or of an interface that one cell has.
#[derive(Clone, Copy)]
pub struct Face {
    pub cell: Index,
    pub axis: usize,
    pub side: usize,
    pub is_interface: bool,
}

/// The orders of the derivative along these axes.
pub fn orders(axes: &[usize]) -> Index {
    std::array::from_fn(|axis| axes.iter().filter(|&&along| along == axis).count())
}

/// The coefficient of one derivative at a point.
pub fn coefficient(terms: &[Term], axes: &[usize], point: &[f64; AXES]) -> f64 {
    let matching = terms.iter().filter(|term| term.orders == orders(axes));
    matching.map(|term| term.coefficient.at(point)).sum()
}

impl Term {
    /// The function itself.
    pub fn identity() -> Term {
        Term { orders: [0; AXES], coefficient: Function::constant(1.0) }
    }
}

impl Face {
    /// Its cell's block, with the wall's coordinate fixed.
    pub fn block(self, mesh: &Mesh) -> Block {
        let mut block: Block = mesh.block(self.cell);
        block[self.axis] = [block[self.axis][self.side]; 2];
        block
    }

    /// The same just inside its cell, where a formula that jumps on the face has that cell's value.
    pub fn inside(self, mesh: &Mesh) -> Block {
        let mut block: Block = self.block(mesh);
        block[self.axis] = block[self.axis].map([f64::next_up, f64::next_down][self.side]);
        block
    }

    /// The other side of an interface or of a periodic seam.
    pub fn opposite(self, mesh: &Mesh) -> Option<Face> {
        let (partition, mut face) = (&mesh.axes[self.axis], Face { side: 1 - self.side, ..self });
        face.cell[self.axis] =
            (self.cell[self.axis] + partition.cells() + 2 * self.side - 1) % partition.cells();
        (self.is_interface || partition.is_periodic).then_some(face)
    }

    /// The wall's place on the reference cell, which is also the sign of its outward normal.
    pub fn normal(self) -> f64 {
        crate::problem::normal(self.side)
    }
}

impl Operator {
    pub fn condition(&self, face: Face) -> &Condition {
        match face.is_interface {
            true => &self.interfaces[face.axis].sides[face.side],
            false => &self.walls[face.axis][face.side],
        }
    }

    /// The wall or the interface at one end of a cell, if there is one.
    pub fn face(&self, mesh: &Mesh, cell: Index, axis: usize, side: usize) -> Option<Face> {
        let is_interface: bool =
            self.interfaces[axis].places.contains(&mesh.axes[axis].nodes[cell[axis] + side]);
        (is_interface || mesh.touches(cell, axis, side)).then_some(Face {
            cell,
            axis,
            side,
            is_interface,
        })
    }

    /// The faces of a cell that have a condition.
    pub fn faces(&self, mesh: &Mesh, cell: Index) -> Vec<Face> {
        let ends = walls(mesh.dimension());
        let all = ends.filter_map(|(axis, side)| self.face(mesh, cell, axis, side));
        all.filter(|&face| !matches!(self.condition(face), Condition::Free)).collect()
    }

    pub fn all_faces(&self, mesh: &Mesh) -> Vec<Face> {
        mesh.cells().into_iter().flat_map(|cell| self.faces(mesh, cell)).collect()
    }

    /// The diagonal entry of the diffusion at a point.
    pub fn diffusion(&self, axis: usize, point: &[f64; AXES]) -> f64 {
        -coefficient(&self.terms, &[axis, axis], point)
    }

    pub fn reaction(&self) -> Option<&Function> {
        self.terms.iter().find(|term| term.orders == [0; AXES]).map(|term| &term.coefficient)
    }

    fn all_terms(&self) -> impl Iterator<Item = &Term> {
        let on_walls = self.walls.as_flattened().iter().flat_map(|condition| match condition {
            Condition::Flux { terms, .. } => &terms[..],
            _ => &[],
        });
        self.terms.iter().chain(on_walls)
    }

    pub fn depends_on_time(&self) -> bool {
        self.all_terms().any(|term| term.coefficient.uses(TIME))
    }

    /// The values and fluxes of the walls.
    pub fn wall_data(&self) -> impl Iterator<Item = &Function> {
        self.walls.as_flattened().iter().filter_map(|condition| match condition {
            Condition::Value(data) | Condition::Flux { flux: data, .. } => Some(data),
            Condition::Cut | Condition::Free => None,
        })
    }

    /// All formulas of the equation.
    pub fn functions(&self) -> impl Iterator<Item = &Function> {
        self.all_terms().map(|term| &term.coefficient).chain([&self.source]).chain(self.wall_data())
    }

    /// The same equation in the coordinates x + `offset`.
    pub fn shifted(&self, offset: &[Interval]) -> Operator {
        let all = |terms: &[Term]| -> Vec<Term> {
            let one = |term: &Term| Term { coefficient: term.coefficient.shifted(offset), ..*term };
            terms.iter().map(one).collect()
        };
        let condition = |condition: &Condition| match condition {
            Condition::Value(value) => Condition::Value(value.shifted(offset)),
            Condition::Flux { terms, flux } => {
                Condition::Flux { terms: all(terms), flux: flux.shifted(offset) }
            }
            Condition::Cut | Condition::Free => condition.clone(),
        };
        Operator {
            terms: all(&self.terms),
            source: self.source.shifted(offset),
            walls: self.walls.iter().map(|pair| pair.each_ref().map(condition)).collect(),
            interfaces: self.interfaces.clone(),
            ceiling: self.ceiling.as_ref().map(|ceiling| ceiling.shifted(offset)),
        }
    }
}
