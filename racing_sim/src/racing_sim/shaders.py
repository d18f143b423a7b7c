"""The GLSL programs of `racing_sim.lens_rendering`. Row 0 of an image is at the bottom in GL."""

_COMMON = """#version 130
uniform mat3 world_from_optical;
uniform vec3 eye;       // m, in the world
uniform vec3 sweep;     // m that the camera moves during the readout, in the optical frame
uniform vec3 turn;      // rad that it turns, likewise

// A vector turned by a small rotation vector, to second order.
vec3 turned(vec3 vector, vec3 rotation) {
    vec3 first = cross(rotation, vector);
    return vector + first + 0.5 * cross(rotation, first);
}
"""

# Each vertex goes through the lens, from the camera's pose when the row it lands on is read out.
MESH_VERTEX = (
    _COMMON
    + """
uniform sampler2D lens;     // image coordinates from -1 to 1, by angle from the optical axis
uniform float max_angle;    // rad from the axis that `lens` covers
in vec3 position, texture_at, colour;
out vec3 uvw, tint;
const float NEAR = 0.03, FAR = 2000.0;  // m

vec2 project(vec3 point) {
    float offset = max(length(point.xy), 1e-9);
    vec2 polar = point.xy / offset * min(atan(offset, point.z) / max_angle, 1.0);
    float size = float(textureSize(lens, 0).x);
    return textureLod(lens, 0.5 + polar * (0.5 - 0.5 / size), 0.0).xy;
}

void main() {
    vec3 at_middle_row = (position - eye) * world_from_optical, point = at_middle_row;
    vec2 image = project(point);
    for (int refinement = 0; refinement < 2; refinement++) {
        float time = clamp(0.5 * image.y, -0.6, 0.6);
        point = turned(at_middle_row - time * sweep, -time * turn);
        image = project(point);
    }
    float range = length(point);
    float depth = (range * (FAR + NEAR) - 2.0 * FAR * NEAR) / (FAR - NEAR);
    gl_Position = vec4(image * range, depth, range);
    gl_ClipDistance[0] = point.z - range * cos(max_angle);
    uvw = texture_at;
    tint = colour;
}
"""
)

MESH_FRAGMENT = """#version 130
uniform sampler2DArray textures;
in vec3 uvw, tint;
void main() { gl_FragColor = vec4(tint * texture(textures, uvw).rgb, 1.0); }
"""

# The backdrop is a grid over the image, each of whose vertices knows its ray.
BACKDROP_VERTEX = (
    _COMMON
    + """
in vec3 position, texture_at;  // image coordinates, and the ray in the optical frame
noperspective out vec3 ray;
void main() {
    ray = world_from_optical * turned(texture_at, 0.5 * position.y * turn);
    gl_Position = vec4(position.xy, 0.9999999, 1.0);
}
"""
)

# Each ray meets the floor, the ceiling or a far wall: layers 0, 2 and 1 of the textures.
BACKDROP_FRAGMENT = """#version 130
uniform sampler2DArray textures;
uniform vec3 eye;               // m
uniform vec3 to_low, to_high;   // 1/m: the reciprocal offsets from there to the box's faces
uniform float wall_height;      // m
noperspective in vec3 ray;
const float FLOOR_TILE = 5.0, WALL_TILE = 14.0;  // m
void main() {
    vec3 nearness = max(ray * to_low, ray * to_high);
    float wall = max(nearness.x, nearness.y);
    vec3 hit = eye + ray / max(wall, nearness.z);
    vec3 level = vec3(hit.xy * (1.0 / FLOOR_TILE), ray.z > 0.0 ? 2.0 : 0.0);
    vec3 upright = vec3((hit.x + hit.y) * (1.0 / WALL_TILE), -hit.z / wall_height, 1.0);
    gl_FragColor = texture(textures, nearness.z > wall ? level : upright);
}
"""
