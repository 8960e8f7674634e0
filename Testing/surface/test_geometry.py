"""Shapes whose answers are known from geometry."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import ndimage

from brainnorm import Image, InputError, Mesh
from brainnorm.report.cortex import shaded_view
from brainnorm.report.cortex.raster import rasterize
from brainnorm.surface import (
    Hemisphere,
    Parcellation,
    extract_hemisphere,
    flat_map,
    folding,
    geometry,
    unfold,
    voxel_topology,
)
from brainnorm.surface.geometry import length, neighbour_mean, repeated, unit
from brainnorm.surface.locate import FacetSearch, locate_on_sphere
from brainnorm.surface.parcels import cut_gyri, long_gyri
from brainnorm.surface.paths import SurfacePaths
from brainnorm.surface.simplify import without_short_edges
from brainnorm.surface.spheres import Chart, icosphere
from brainnorm.surface.topology import topology_fault
from brainnorm.surface.warp import WarpEnergy


def ball(level=3, radius=40.0):
    return Mesh(icosphere(level).vertices_mm * radius, icosphere(level).faces)


def torus():
    a, b = np.mgrid[:12, :12].reshape(2, -1)
    ring = 40 + 10 * np.cos(b * np.pi / 6)
    vertices = np.c_[
        ring * np.cos(a * np.pi / 6), ring * np.sin(a * np.pi / 6), np.sin(b * np.pi / 6)
    ]
    quads = np.column_stack([(a + i) % 12 * 12 + (b + j) % 12 for i, j in np.ndindex(2, 2)])
    return Mesh(vertices, quads[:, [0, 2, 3, 0, 3, 1]].reshape(-1, 3))


V, F = ball(1).vertices_mm, ball(1).faces


@pytest.mark.parametrize(
    ("mesh", "reason"),
    [
        (torus(), "1 handle"),
        (Mesh(V, F[1:]), "1 hole"),
        (Mesh(np.r_[V, V + 100], np.r_[F, F + len(V)]), "2 separate pieces"),
        (Mesh(V, np.r_[F, F[:1]]), "more than two triangles"),
        (Mesh(V, np.r_[F[1:], F[:1, ::-1]]), "opposite directions"),
        (Mesh(np.r_[V, V[:1]], F), "no triangle"),
        (Mesh(np.r_[V, V[1:] + 100], np.r_[F, np.where(F, F + len(V) - 1, 0)]), "touches itself"),
    ],
)
def test_a_mesh_of_the_wrong_topology_is_refused_with_the_reason(mesh, reason):
    with pytest.raises(InputError, match=f"lh.bad .*{reason}"):
        unfold.inflate_to_sphere(mesh, "lh.bad")


def test_the_closest_point_is_no_farther_than_any_of_a_dense_sample():
    random = np.random.default_rng(0)
    mesh = Mesh(V + random.normal(0, 6, V.shape), F)
    points = random.normal(0, 40, (60, 3))
    found = FacetSearch(mesh).closest(points)
    distance = length(found.interpolate(mesh.vertices_mm) - points)
    weights = np.array([(i, j, 40 - i - j) for i in range(41) for j in range(41 - i)]) / 40
    samples = (weights @ mesh.vertices_mm[F]).reshape(-1, 3)
    plain = np.array([length(samples - point).min() for point in points])
    assert (found.weights >= 0).all()
    assert (distance <= plain + 1e-9).all()
    np.testing.assert_allclose(distance, plain, atol=0.5)


def test_a_site_records_its_move_and_parcel_and_a_missing_one_stays_missing():
    parcels = Parcellation.of((ball().vertices_mm[:, 2] > 0) + 1, {1: "low", 2: "high"})
    snapped = Hemisphere("lh", ball(), parcels).snap([[0, 0, 47], [0, 0, -38], [np.nan] * 3])
    np.testing.assert_allclose(snapped.moved_mm, [7, 2, np.nan], atol=0.05)
    np.testing.assert_allclose(snapped.depth_mm, [0, 0, np.nan], atol=1)
    assert snapped.parcels == ["high", "low", ""]


def test_rays_meet_an_uneven_sphere_where_they_point():
    sphere = Mesh(unit(ball().vertices_mm * [1, 1, 4]), ball().faces)
    rays = unit(np.random.default_rng(0).normal(size=(500, 3)))
    met = locate_on_sphere(sphere, rays).interpolate(sphere.vertices_mm)
    np.testing.assert_allclose(unit(met), rays, atol=1e-8)


def test_a_groove_has_its_depth_and_a_ball_its_curvature():
    round_ = ball(5)
    cut = 10 * np.exp(-((round_.vertices_mm[:, 2] / 3) ** 2))
    grooved = Mesh(round_.vertices_mm * (1 - cut / 40)[:, None], round_.faces)
    depth = folding.sulcal_depth_mm(grooved)
    # The rolling ball, of radius 12, rests on the groove's banks and dips between them.
    x, y, z = grooved.vertices_mm[abs(grooved.vertices_mm[:, 2]) < 12].T
    underside = (np.hypot(x, y) + np.sqrt(12**2 - z**2)).max() - 12
    assert depth[cut > 9.99].mean() == pytest.approx(underside - 30, abs=0.8)
    assert depth[cut < 0.01].max() < 1.2
    assert folding.convexity_mm(grooved)[cut > 9].min() > 2
    np.testing.assert_allclose(folding.mean_curvature(round_), -1 / 40, rtol=0.02)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 40, 301, 2000])
def test_a_long_blur_equals_its_steps_taken_one_by_one(count):
    mean, plain = neighbour_mean(ball(4)), np.random.default_rng(0).normal(size=(2562, 2))
    plain += ball(4).vertices_mm[:, :2]
    quick = repeated(mean, plain, count)
    for _ in range(count):
        plain = mean @ plain
    np.testing.assert_allclose(quick, plain, atol=1e-4)


def test_ways_over_a_ball_follow_great_circles():
    mesh = ball(4)
    routes = SurfacePaths(mesh).to(np.array([0]))
    arcs = 40 * np.arccos((unit(mesh.vertices_mm) @ unit(mesh.vertices_mm[0])).clip(-1, 1))
    np.testing.assert_allclose(routes.distance_mm, arcs, rtol=0.06, atol=1e-3)
    assert routes.starting_at(900).vertices[[0, -1]].tolist() == [900, 0]


def test_a_long_gyrus_is_cut_into_thirds_and_a_round_one_is_not():
    x, y, z = ball(4).vertices_mm.T
    labels = np.select([(x < -15) & (abs(z) < 6), z > 30], [1, 2])
    hemisphere = Hemisphere("lh", ball(4), Parcellation.of(labels, {1: "strip", 2: "cap"}))
    assert long_gyri(hemisphere) == {"strip": "y"}
    parts = cut_gyri(hemisphere, {"strip": "y"})
    masks = [parts.mask(f"strip-{part}") for part in ("posterior", "middle", "anterior")]
    assert y[masks[0]].mean() < -20 < y[masks[1]].mean() < 20 < y[masks[2]].mean()
    areas = [geometry.vertex_areas(ball(4))[mask].sum() for mask in masks]
    np.testing.assert_allclose(areas, np.mean(areas), rtol=0.05)


def test_a_piece_of_a_cylinder_unrolls_exactly():
    i, j = np.mgrid[:21, :11].reshape(2, -1)
    angle = (i - 10) / 10
    first = np.flatnonzero((i < 20) & (j < 10))[:, None]
    faces = (first + np.array([0, 1, 12, 0, 12, 11])).reshape(-1, 3)
    sheet = Mesh(np.c_[-30 * np.cos(angle), 30 * np.sin(angle), 4.0 * j - 20], faces)
    flat = flat_map(Hemisphere("lh", sheet))
    np.testing.assert_allclose(
        flat.place(sheet.vertices_mm), np.c_[-30 * angle, 4 * j - 20], atol=0.3
    )


def test_the_warps_gradient_agrees_with_finite_differences():
    random, grid = np.random.default_rng(0), icosphere(2)
    chart = Chart(3, np.sin(3 * icosphere(3).vertices_mm[:, :2]))
    marks = unit(random.normal(size=(3, 3)))
    energy = WarpEnergy(grid, chart, grid.vertices_mm[:, 1:], unit(marks + 0.02), marks, 1.0)
    at = unit(grid.vertices_mm + random.normal(0, 0.02, grid.vertices_mm.shape))
    step = 1e-7 * random.normal(size=at.shape)
    change = (energy(unit(at + step))[0] - energy(unit(at - step))[0]) / 2
    assert np.sum(energy(at)[1] * step) == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_even_a_sponge_gets_the_topology_of_a_sphere(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(14, 15, 16)), 0.8)
    grown = voxel_topology.grow_ball(np.pad(noise, 2, constant_values=-9), np.array([0.1, -0.1]))
    mesh = voxel_topology.boundary(grown - 0.5)
    assert grown.sum() > 0.7 * (noise > -0.1).sum()
    assert topology_fault(mesh) is None
    assert topology_fault(without_short_edges(mesh, 0.8)) is None


def test_half_a_ball_is_extracted_in_world_coordinates():
    to_world = np.array([[0, 0, -2, 39], [2, 0, 0, 60], [0, 2, 0, -39], [0, 0, 0, 1]])
    mask = Image(length(np.moveaxis(np.indices((40,) * 3), 0, 3) - 19.5) < 15, to_world)
    half = extract_hemisphere(mask, "lh")
    assert half.volume_ml == pytest.approx(2 / 3 * np.pi * 27, rel=0.04)
    np.testing.assert_allclose(half.surface.vertices_mm.min(axis=0), [-30, 69, -30], atol=1)
    assert not unfold.flipped_on_sphere(half.spherical).any()
    with pytest.raises(InputError, match="not the midline"):
        extract_hemisphere(mask, "lh", midline_x_mm=20)
    with pytest.raises(InputError, match="from 0 to 1"):
        extract_hemisphere(mask.with_data(mask.data * 200), "lh")


def test_a_ball_is_drawn_as_its_near_half():
    raster = rasterize(ball().vertices_mm, ball().faces, 100)
    assert raster.covered.sum() == pytest.approx(np.pi * 50**2, rel=0.02)
    assert raster.seen.interpolate(ball().vertices_mm[:, 2]).min() > -1


@pytest.mark.parametrize(("side", "sign"), [("lh", -1), ("rh", 1)])
def test_the_side_view_faces_the_right_way_and_fades_hidden_sites(side, sign):
    axes = Figure().subplots()
    view = shaded_view(replace(Hemisphere("lh", ball()), side=side), pixels=60)
    view.draw_sites(axes, np.array([[32 * sign, 24, 0], [-32 * sign, 24, 0]]))
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [[24 * sign, 0]] * 2)
    assert axes.collections[0].get_alpha().tolist() == [1, 0.35]


def test_a_part_on_a_narrow_neck_still_inflates():
    x, y, z = np.indices((60, 44, 44)) * 1.5 - np.array([30, 33, 33])[:, None, None, None]
    body, knob = x**2 + y**2 + z**2 < 26**2, (x - 43) ** 2 + y**2 + z**2 < 11**2
    neck = (x > 0) & (x < 43) & (y**2 + z**2 < 2.5**2)
    mask = Image((body | knob | neck).astype(np.float32), np.diag([1.5, 1.5, 1.5, 1]))
    sphere = extract_hemisphere(mask, "lh", midline_x_mm=None).spherical
    assert (np.linalg.det(sphere.vertices_mm[sphere.faces]) > 0).all()
