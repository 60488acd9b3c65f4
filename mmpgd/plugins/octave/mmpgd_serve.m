function mmpgd_serve()
% Run a user's detector each time mmpgd asks, in the language that Octave and MATLAB share.
%
% It starts in a folder that holds the file "request" and the named pipes "asked" and "answered". A byte in "asked" says
% that a request is ready, and one in "answered" that "reply" is. exchange.py describes the format of both files.
% No file stays open, since a detector may close them all.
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
loaded = '';
if octave
    addpath([exchange '/supplied'], '-end');  % a newer Octave's own functions come first
    loaded = mmpgd_load_packages(strsplit(as_text(setup{4}, octave)));
end
write_arrays([exchange '/reply'], {as_bytes(loaded, octave)});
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
% Return the folders that the detector has put on the path, but for those of Octave's packages.
folders = setdiff(strsplit(path, pathsep), strsplit(search_path, pathsep));
for package = pkg('list')
    folders = folders(~startsWith(folders, {package{1}.dir, package{1}.archprefix}));
end
text = strjoin(folders, pathsep);
end

function reply = respond(request, octave)
% The request is the function's name, the seed, its number of inputs, the problem, and each option's name, kind and value.
% The reply is the seconds and the six parts of an answer, or else an error's message and frames.
name = as_text(request{1}, octave);
seed = request{2};
fields = {'Y', 'S', 'sigma2', 'K', 'g', 'hbar', 'factors', 'activity_rate', 'signatures', 'sends', 'link_gains'};
inputs = {cell2struct(request(3 + (1:numel(fields))), fields, 2), struct()};
inputs{1}.sends = as_text(inputs{1}.sends, octave);
for k = 4 + numel(fields):3:numel(request)
    value = request{k + 2};
    if request{k + 1} == 1
        value = as_text(value, octave);
    elseif request{k + 1} == 2
        value = logical(value);
    end
    inputs{2}.(as_text(request{k}, octave)) = value;
end
inputs = inputs(1:request{3});
if octave
    generators = {@rand, @randn, @rande, @randg, @randp};
    for k = 1:numel(generators)
        generators{k}('state', [seed; k]);
    end
else
    rng(seed, 'twister');
end
try
    cpu = cputime;
    started = tic;
    answer = feval(name, inputs{:});
    seconds = [toc(started), cputime - cpu];
    reply = [{seconds}, parts_of(answer)];
catch failure
    frames = '';
    for k = 1:numel(failure.stack)
        frames = [frames, sprintf('%d %s\n', failure.stack(k).line, failure.stack(k).file)];
    end
    reply = {as_bytes(failure.message, octave), as_bytes(frames, octave)};
end
end

function parts = parts_of(answer)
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
