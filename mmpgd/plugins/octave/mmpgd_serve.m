function mmpgd_serve()
% Run a user's detector or scenario each time mmpgd asks, in the language that Octave and MATLAB share.
%
% It starts in a folder that holds the file "request" and the named pipes "asked" and "answered". A byte in "asked" says
% that a request is ready, and one in "answered" that "reply" is. exchange.py describes the format of both files.
% No file stays open, since the user's code may close them all.
exchange = pwd;
octave = exist('OCTAVE_VERSION', 'builtin') ~= 0;
if octave
    crash_dumps_octave_core(false);
end
setup = read_arrays([exchange '/request']);
home = as_text(setup{1}, octave);
addpath(as_text(setup{2}, octave));
keeps_state = setup{3};
cd(home);
packages = '';
if octave
    addpath([exchange '/supplied'], '-end');  % a newer Octave's own functions come first
    first = {as_text(setup{2}, octave), [exchange '/stand-ins'], [exchange '/replacing']};
    addpath(first{:});
    packages = mmpgd_load_packages(strsplit(as_text(setup{4}, octave)), strsplit(as_text(setup{5}, octave)));
    addpath(first{:});  % a package has put itself in front
end
write_arrays([exchange '/reply'], {as_bytes(packages, octave)});
search_path = path;
warnings = warning;
while true
    pipe = fopen([exchange '/answered'], 'w');
    fwrite(pipe, 1);
    fclose(pipe);
    pipe = fopen([exchange '/asked'], 'r');
    asked = fread(pipe, 1);
    fclose(pipe);
    if isempty(asked)
        return
    end
    reply = respond(read_arrays([exchange '/request']), octave);

    % The next trial must find nothing of this one.
    fclose('all');
    clear('global');
    evalin('base', 'clear(''-regexp'', ''.'')');
    if ~strcmp(pwd, home)
        cd(home);
    end
    added = '';
    if ~strcmp(path, search_path)
        if octave
            added = outside_folders(search_path);
        end
        path(search_path);
    end
    now_set = warning;
    if numel(now_set) ~= numel(warnings) || ~all(strcmp({now_set.state}, {warnings.state}))
        warning('on', 'all');
        warning(warnings);
    end
    if keeps_state
        clear('functions');
    end
    write_arrays([exchange '/reply'], [{as_bytes(added, octave)}, reply]);
end
end

function text = outside_folders(search_path)
% Return the folders that the user's code has put on the path, but for those of Octave's packages.
folders = setdiff(strsplit(path, pathsep), strsplit(search_path, pathsep));
for package = pkg('list')
    folders = folders(~startsWith(folders, {package{1}.dir, package{1}.archprefix}));
end
text = strjoin(folders, pathsep);
end

function reply = respond(request, octave)
% The request holds the function's name, the seeds and the number of inputs. A detector's problem follows, which a
% scenario does not have. Then come the members of two structs: the extras, and the options or fields.
% A detector's reply is the seconds, the six parts of an answer and its extras. A scenario's reply is the generators'
% next numbers and the members of its trial. After an error, the reply is the message, the frames and the
% package that is lacking, if that is the cause.
name = as_text(request{1}, octave);
is_detector = request{4};
if is_detector
    fields = {'Y', 'S', 'sigma2', 'K', 'g', 'hbar', 'factors', 'activity_rate', 'signatures', 'sends', ...
              'link_gains', 'subcarriers'};
    problem = cell2struct(request(4 + (1:numel(fields))), fields, 2);
    problem.sends = as_text(problem.sends, octave);
    structs = as_structs(request(5 + numel(fields):end), octave);
    problem.extras = structs{1};
    inputs = {problem, structs{2}};
else
    inputs = as_structs(request(5:end), octave);
end
inputs = inputs(1:request{3});
seed_generators(request{2}, octave, is_detector);
try
    cpu = cputime;
    started = tic;
    answer = feval(name, inputs{:});
    seconds = [toc(started), cputime - cpu];
    if is_detector
        reply = [{seconds}, parts_of(answer, octave)];
    else
        reply = [{[rand, randn]}, members_of_trial(answer, octave)];
    end
catch failure
    frames = '';
    for k = 1:numel(failure.stack)
        frames = [frames, sprintf('%d %s\n', failure.stack(k).line, failure.stack(k).file)];
    end
    lacking = '';
    if octave
        lacking = mmpgd_lacking_package(failure);
    end
    message = failure.message;
    if ~exist('answer', 'var') && numel(failure.stack) <= numel(dbstack)  % no line of the user's code is named
        message = sprintf('%s gave no answer: %s', name, message);
    end
    reply = {as_bytes(message, octave), as_bytes(frames, octave), as_bytes(lacking, octave)};
end
end

function seed_generators(seeds, octave, is_detector)
if ~octave
    rng(seeds(1), 'twister');
    return
end
generators = {@rand, @randn, @rande, @randg, @randp};
for k = 1:numel(generators)
    if ~is_detector  % code that saves and restores rand('seed') goes on with these older generators
        generators{k}('seed', typecast(uint32(1 + mod(seeds * (2 * k + 1), 2 ^ 30)), 'double'));
    end
    generators{k}('state', [seeds; k]);
end
end

function parts = parts_of(answer, octave)
if ~(isstruct(answer) && isscalar(answer) && isfield(answer, 'scores'))
    answer = struct('scores', {answer});
end
names = {'scores', 'threshold', 'iterations', 'converged', 'channels', 'signature'};
parts = cell(1, numel(names));
for k = find(isfield(answer, names))
    value = answer.(names{k});
    if ~(isnumeric(value) || islogical(value))
        error('mmpgd:answer', 'its %s must be numbers, not a %s', names{k}, class(value));
    end
    parts{k} = full(double(value));
end
if isfield(answer, 'extras')
    parts = [parts, members_of(answer.extras, 'extras', 0, 1, octave)];
end
end

function arrays = members_of_trial(trial, octave)
if ~isstruct(trial)
    arrays = members_of(trial, 'trial', 0, 0, octave);
    return
end
slots = cell(1, numel(trial));
for k = 1:numel(trial)
    slots{k} = members_of(trial(k), 'trial', k - 1, 2, octave);
end
arrays = [{}, slots{:}];
end

function arrays = members_of(value, name, group, depth, octave)
% Return three arrays for each member of a struct, as exchange.py describes them. Structs are opened to the given depth.
if isstruct(value) && isscalar(value) && depth > 0
    arrays = {};
    for member = fieldnames(value)'
        arrays = [arrays, members_of(value.(member{1}), [name '.' member{1}], group, depth - 1, octave)];
    end
    return
end
sizes = size(value);
if isnumeric(value) || islogical(value)
    kind = 2 * islogical(value) + 3 * isinteger(value);
    entries = full(double(value(:)));
elseif (ischar(value) && size(value, 1) <= 1) || (isstring(value) && isscalar(value))
    kind = 1;
    entries = as_bytes(char(value), octave);
else
    kind = 4;
    entries = as_bytes(class(value), octave);
end
arrays = {as_bytes(name, octave), [group, kind, sizes], entries};
end

function structs = as_structs(arrays, octave)
% Return the two structs whose members these arrays are.
structs = {struct(), struct()};
for k = 1:3:numel(arrays)
    head = arrays{k + 1}';
    if head(2) == 1
        value = as_text(arrays{k + 2}, octave);
    else
        value = reshape(arrays{k + 2}, head(3:end));
        if head(2) == 2
            value = logical(value);
        end
    end
    structs{head(1) + 1}.(as_text(arrays{k}, octave)) = value;
end
end

function arrays = read_arrays(name)
file = fopen(name, 'r');
arrays = cell(1, fread(file, 1, 'double'));
for k = 1:numel(arrays)
    head = fread(file, [1, 4], 'double');
    entries = zeros(head(1), 0);
    if prod(head) > 0
        entries = fread(file, [head(1), prod(head(2:4))], 'double');
    end
    if head(1) == 2
        entries = complex(entries(1, :), entries(2, :));
    end
    arrays{k} = permute(reshape(entries, head([4, 3, 2])), [3, 2, 1]);
end
fclose(file);
end

function write_arrays(name, arrays)
file = fopen(name, 'w');
fwrite(file, numel(arrays), 'double');
for k = 1:numel(arrays)
    [rows, columns, pages] = size(arrays{k});
    entries = reshape(permute(reshape(double(arrays{k}), rows, columns, pages), [3, 2, 1]), 1, []);
    if ~isreal(entries)
        entries = [real(entries); imag(entries)];
    end
    fwrite(file, [size(entries, 1); rows; columns; pages; entries(:)], 'double');
end
fclose(file);
end

function text = as_text(bytes, octave)
if isempty(bytes)
    text = '';
elseif octave
    text = char(bytes);  % Octave keeps text as UTF-8
else
    text = native2unicode(uint8(bytes), 'UTF-8');
end
end

function bytes = as_bytes(text, octave)
if octave
    bytes = uint8(text);
else
    bytes = unicode2native(text, 'UTF-8');
end
end
