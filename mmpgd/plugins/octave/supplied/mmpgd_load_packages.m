function said = mmpgd_load_packages(names)
% Load the installed packages that have these functions, unless Octave itself has them. Say what was loaded for which.
said = '';
lacking = names(cellfun(@(name) ~exist(name, 'file') && ~exist(name, 'builtin'), names));
if isempty(lacking)
    return
end
for package = pkg('list')
    try
        provided = [pkg('describe', package{1}.name){1}.provides{:}];
        needed = intersect(lacking, [provided.functions]);
        if ~isempty(needed)
            pkg('load', package{1}.name);
            said = [said, sprintf('%s from Octave''s %s package\n', strjoin(needed, ', '), package{1}.name)];
            lacking = setdiff(lacking, needed);
        end
    catch failure  % a broken package matters only if the code calls it
        disp(failure.message);
    end
end
end
